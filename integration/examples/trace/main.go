// Command trace runs one hinted query and prints its trace as JSON.
//
//	AQUA_DSN='user:pass@tcp(host:3306)/shop' go run . 'SELECT /*+ APPROX(err=5%) */ SUM(total) FROM orders'
//
// To send the trace to a collector, put an OTLP exporter in place of stdouttrace.
package main

import (
	"context"
	"database/sql"
	"errors"
	"log"
	"os"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/exporters/stdout/stdouttrace"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"

	_ "github.com/aqua-aqp/aqua"
)

func main() {
	dsn := os.Getenv("AQUA_DSN")
	if dsn == "" || len(os.Args) != 2 {
		log.Fatal("usage: AQUA_DSN='user:pass@tcp(host:3306)/schema' trace SQL")
	}
	if err := run(context.Background(), dsn, os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, dsn, query string) (err error) {
	exporter, err := stdouttrace.New(stdouttrace.WithPrettyPrint())
	if err != nil {
		return err
	}
	provider := sdktrace.NewTracerProvider(sdktrace.WithBatcher(exporter))
	defer func() { err = errors.Join(err, provider.Shutdown(ctx)) }()
	otel.SetTracerProvider(provider) // Aqua uses the global provider

	db, err := sql.Open("aqua+mysql", dsn)
	if err != nil {
		return err
	}
	defer db.Close()

	request, span := otel.Tracer("example").Start(ctx, "load the dashboard")
	defer span.End()
	rows, err := db.QueryContext(request, query)
	if err != nil {
		return err
	}
	return rows.Close()
}
