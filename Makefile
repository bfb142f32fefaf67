# Extra flags for go test, such as TESTFLAGS='-race -run Hint'.
TESTFLAGS ?=
# Suites and flags for aquabench, such as BENCH='flights --flights /data/flights'.
BENCH ?= all

.PHONY: test lint demo bench server

test: server
	@scripts/each-module go test -timeout 30m $(TESTFLAGS) ./...

lint:
	@scripts/each-module go vet ./...
	@scripts/each-module "$(CURDIR)/scripts/golangci-lint" run ./...

# The demo and the benchmark start their own server whatever AQUA_TEST_DSN says.
demo bench: export AQUA_TEST_DSN :=

demo: server
	@cd bench && go run ./cmd/aquabench demo

bench: server
	@cd bench && go run ./cmd/aquabench $(BENCH)

server:
	@scripts/ensure-server
