package aqua

import (
	"errors"
	"log/slog"

	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/aqua-aqp/aqua/internal/telemetry"
)

// Option configures a connector. The settings that a DSN can hold go into mysql.Config.Params.
type Option func(*options) error

type options struct {
	approximate  bool
	boundColumns bool
	traceAll     bool
	background   bool
	audit        float64
	telemetry    telemetry.Config
}

// WithTracerProvider sends spans to p instead of the global provider.
func WithTracerProvider(p trace.TracerProvider) Option {
	return func(o *options) error {
		if o.telemetry.Tracers = p; p == nil {
			return errors.New("aqua: WithTracerProvider: the provider is nil")
		}
		return nil
	}
}

// WithMeterProvider sends metrics to p instead of the global provider.
func WithMeterProvider(p metric.MeterProvider) Option {
	return func(o *options) error {
		if o.telemetry.Meters = p; p == nil {
			return errors.New("aqua: WithMeterProvider: the provider is nil")
		}
		return nil
	}
}

// WithLogger logs to l instead of slog.Default. Aqua warns when a synopsis goes stale, and logs all else at debug level.
func WithLogger(l *slog.Logger) Option {
	return func(o *options) error {
		if o.telemetry.Logger = l; l == nil {
			return errors.New("aqua: WithLogger: the logger is nil")
		}
		return nil
	}
}
