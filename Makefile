# Extra flags for go test, such as TESTFLAGS='-race -run Hint'.
TESTFLAGS ?=
# Suites and flags for aquabench, such as BENCH='flights --flights /data/flights'.
BENCH ?= all

.PHONY: test test-cluster test-install lint demo bench server

test: server
	@scripts/each-module go test -timeout 30m $(TESTFLAGS) ./...

# A primary with a replica, and three Galera nodes, all on loopback.
test-cluster:
	@scripts/ensure-galera
	@cd integration && go test -tags cluster -count=1 -timeout 30m -run 'Replica|Galera' $(TESTFLAGS) .

# Installs the last commit from a git URL, outside the checkout, and uses it.
test-install: server
	@cd integration && go test -tags install -count=1 -timeout 30m -run Install $(TESTFLAGS) .

lint:
	@scripts/each-module go vet -tags cluster,install ./...
	@scripts/each-module "$(CURDIR)/scripts/golangci-lint" run ./...

# The demo and the benchmark start their own server whatever AQUA_TEST_DSN says.
demo bench: export AQUA_TEST_DSN :=

demo: server
	@cd bench && go run ./cmd/aquabench demo

bench: server
	@cd bench && go run ./cmd/aquabench $(BENCH)

server:
	@scripts/ensure-server
