// Command aquamigrate builds, inspects and removes the synopses that the aqua+mysql driver answers from.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/signal"
	"regexp"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/go-sql-driver/mysql"
	"github.com/spf13/cobra"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/dsn"
	"github.com/aqua-aqp/aqua/internal/job"
)

func main() {
	// The advisor's pilots are large and hold few pointers, so collecting early is cheap and halves the peak.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(5)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := newApp(os.Stdout, os.Stderr).ExecuteContext(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "aquamigrate:", printableLines(withoutPasswords(err.Error())))
		os.Exit(1)
	}
}

var credentials = regexp.MustCompile(`\w+:\S+@`)

// withoutPasswords masks a DSN that was given in the wrong place, which the flag parser quotes in its error.
func withoutPasswords(message string) string {
	return credentials.ReplaceAllStringFunc(message, func(found string) string {
		if found == "user:pass@" { // our own example
			return found
		}
		name, _, _ := strings.Cut(found, ":")
		return name + ":***@"
	})
}

// app holds what the commands share.
type app struct {
	dsn      string
	out      io.Writer
	progress *progress
}

func newApp(out, errOut io.Writer) *cobra.Command {
	a := &app{out: out, progress: newProgress(errOut)}
	root := &cobra.Command{
		Use:           "aquamigrate",
		Short:         "Build and look after the synopses that make hinted MySQL queries fast",
		SilenceErrors: true,
		SilenceUsage:  true,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return errors.Join(cmd.Help(), errors.New("name a command"))
		},
	}
	root.SetOut(out)
	root.CompletionOptions.HiddenDefaultCmd = true
	root.PersistentFlags().StringVar(&a.dsn, "dsn", "", "the database, as user:pass@tcp(host:3306)/schema (default $AQUA_DSN)")
	root.AddCommand(a.planCommand(), a.upCommand(), a.statusCommand(), a.queryCommand(), a.reportCommand(),
		a.refreshCommand(), a.verifyCommand(), a.downCommand())
	return root
}

// config reads the DSN, with Aqua's parameters still in it.
func (a *app) config() (*mysql.Config, error) {
	text := cmp.Or(a.dsn, os.Getenv("AQUA_DSN"))
	if text == "" {
		return nil, errors.New("no database is named; pass --dsn user:pass@tcp(host:3306)/schema or set AQUA_DSN")
	}
	cfg, err := dsn.Parse(text)
	if err != nil {
		return nil, err
	}
	if !strings.HasPrefix(cfg.Net, "tcp") && cfg.Net != "unix" { // the dialler would quote it, and it may be a password
		return nil, errors.New("the DSN's network is neither tcp nor unix; write user:pass@tcp(host:3306)/schema")
	}
	if cfg.DBName == "" {
		return nil, errors.New("the DSN names no schema; add one after the slash")
	}
	return cfg, nil
}

// withEnv runs a command's work against the schema.
func (a *app) withEnv(work func(context.Context, job.Env) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, _ []string) error {
		cfg, err := a.config()
		if err != nil {
			return err
		}
		maps.DeleteFunc(cfg.Params, func(name, _ string) bool { return dsn.Ours(name) })
		cfg.ReadTimeout = 0 // an application's limit does not suit a scan
		pool, err := db.NewPool(cfg)
		if err != nil {
			return err
		}
		defer pool.Close()
		defer a.progress.clear()
		return work(cmd.Context(), job.Env{Pool: pool, Schema: cfg.DBName, Observer: a.progress})
	}
}

// printf prints a result. Its arguments may hold users' text, so control characters are shown and not obeyed.
func (a *app) printf(format string, args ...any) {
	a.progress.clear()
	_, _ = io.WriteString(a.out, printableLines(fmt.Sprintf(format, args...)))
}
