// Command aquabench measures Aqua against exact queries and the plain driver,
// and prints the results as Markdown. Run it with --help for its suites.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"
	"syscall"

	"github.com/go-sql-driver/mysql"
	"github.com/spf13/pflag"

	"github.com/aqua-aqp/aqua/bench/internal/dataset"
	"github.com/aqua-aqp/aqua/bench/internal/server"
	"github.com/aqua-aqp/aqua/bench/internal/suite"
)

func main() {
	log.SetFlags(log.Ltime)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second interrupt ends the process at once
	if err := run(ctx, os.Args[1:]); err != nil && !errors.Is(err, pflag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "aquabench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string) (err error) {
	s, err := parseFlags(args)
	if err != nil {
		return err
	}
	// The command is checked first, so that a typing error starts no server.
	command, err := s.command()
	if err != nil {
		return err
	}
	if s.dsn != "" {
		if s.Server, err = mysql.ParseDSN(s.dsn); err != nil {
			return fmt.Errorf("--dsn: %w", err)
		}
		s.Server.DBName = ""
		return command(ctx)
	}
	private, err := server.Start(s.dir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, private.Stop()) }()
	s.Server = private.Config("")
	return command(ctx)
}

func (s *settings) command() (func(context.Context) error, error) {
	switch name, rest := s.args[0], s.args[1:]; {
	case name == "load":
		sets, err := s.dataSets(rest)
		return func(ctx context.Context) error { return load(ctx, s.Server, sets) }, err
	case (name == "serve" || name == "demo") && len(rest) > 0:
		return nil, fmt.Errorf("%s takes no arguments", name)
	case name == "serve" && s.dsn != "":
		return nil, errors.New("serve starts its own server, so it takes no --dsn")
	case name == "serve":
		return func(ctx context.Context) error {
			fmt.Println(s.Server.FormatDSN())
			<-ctx.Done()
			return nil
		}, nil
	case name == "demo":
		return func(ctx context.Context) error { return suite.Demo(ctx, s.Options, os.Stdout) }, nil
	default:
		suites, err := suite.Find(s.args)
		return func(ctx context.Context) error { return suite.Run(ctx, suites, s.Options, os.Stdout) }, err
	}
}

func load(ctx context.Context, server *mysql.Config, sets []dataset.Set) error {
	for _, set := range sets {
		if err := set.Ensure(ctx, server); err != nil {
			return err
		}
		fmt.Printf("%s\t%s\n", set.Schema, set.Title)
	}
	return nil
}
