package dataset

import (
	"compress/bzip2"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
)

// ErrNoFlights is returned on loading [Flights] with no folder.
var ErrNoFlights = errors.New("the flights are not loaded yet: pass --flights with the folder that holds airports.csv and flights.csv.bz2")

// Flights is the real US flights in dir: airports.csv, with a header, and
// flights.csv or flights.csv.bz2, without one. dir may be empty once they are loaded.
func Flights(dir string) Set {
	return Set{
		Schema: prefix + "_flights",
		Title:  "US flights of 2001",
		load:   func(ctx context.Context, l *loader) error { return loadFlights(ctx, l, dir) },
	}
}

func loadFlights(ctx context.Context, l *loader, dir string) error {
	if dir == "" {
		return ErrNoFlights
	}
	err := l.exec(ctx,
		`CREATE TABLE airports (iata CHAR(4) PRIMARY KEY, name VARCHAR(60) NOT NULL, city VARCHAR(40), state CHAR(2),
			country VARCHAR(40) NOT NULL, latitude DOUBLE NOT NULL, longitude DOUBLE NOT NULL)`,
		`CREATE TABLE flights (id BIGINT AUTO_INCREMENT PRIMARY KEY, departed DATETIME NOT NULL, delay INT NOT NULL,
			distance INT NOT NULL, origin CHAR(4) NOT NULL, destination CHAR(4) NOT NULL)`)
	if err != nil {
		return err
	}
	const csv = `FIELDS TERMINATED BY ',' OPTIONALLY ENCLOSED BY '"' `
	err = l.fill(ctx, "airports", csv+`IGNORE 1 LINES (iata, name, @city, @state, country, latitude, longitude)
		SET city = NULLIF(@city, 'NA'), state = NULLIF(@state, 'NA')`, fileContents(filepath.Join(dir, "airports.csv")))
	if err != nil {
		return err
	}
	flights := filepath.Join(dir, "flights.csv")
	if _, err := os.Stat(flights); err != nil {
		flights += ".bz2"
	}
	if err := l.fill(ctx, "flights", csv+"(departed, delay, distance, origin, destination)", fileContents(flights)); err != nil {
		return err
	}
	return l.exec(ctx,
		`ALTER TABLE flights ADD FOREIGN KEY (origin) REFERENCES airports (iata),
			ADD FOREIGN KEY (destination) REFERENCES airports (iata)`,
		"ANALYZE TABLE airports, flights")
}

func fileContents(path string) func(io.Writer) error {
	return func(w io.Writer) error {
		f, err := os.Open(path)
		if err != nil {
			return err
		}
		defer f.Close()
		var r io.Reader = f
		if strings.HasSuffix(path, ".bz2") {
			r = bzip2.NewReader(f)
		}
		_, err = io.Copy(w, r)
		return err
	}
}
