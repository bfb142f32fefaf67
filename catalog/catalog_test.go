package catalog

import (
	"strings"
	"testing"

	"github.com/DATA-DOG/go-sqlmock"
	"github.com/go-sql-driver/mysql"

	"github.com/aqua-aqp/aqua/internal/db"
	"github.com/aqua-aqp/aqua/internal/stored"
)

func mocked(t *testing.T) (*Catalog, sqlmock.Sqlmock) {
	handle, mock, err := sqlmock.New()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := mock.ExpectationsWereMet(); err != nil {
			t.Error(err)
		}
		_ = handle.Close()
	})
	return New(db.PoolOf(handle)), mock
}

const listing = "FROM `shop`.`_aqua_generations` AS g"

// expectGeneration expects the reading of one generation and of the schema, with nothing cached.
func expectGeneration(mock sqlmock.Sqlmock, format int, definition string) {
	mock.ExpectQuery(listing).WillReturnRows(sqlmock.NewRows(make([]string, 7)).AddRow(7, format, "orders", "ready", nil, nil, nil))
	mock.ExpectQuery("WHERE id = 7").WillReturnRows(sqlmock.NewRows(make([]string, 3)).AddRow(0, `["orders"]`, definition))
	for _, view := range strings.Fields("TABLES COLUMNS STATISTICS REFERENTIAL_CONSTRAINTS KEY_COLUMN_USAGE VIEWS ROUTINES TRIGGERS") {
		mock.ExpectQuery("information_schema." + view).WithArgs("shop").WillReturnRows(sqlmock.NewRows([]string{"name"}))
	}
}

func TestSchemaWithoutAReadableRegistryHasNoSynopses(t *testing.T) {
	for _, code := range []db.Code{db.NoSuchTable, db.UnknownDatabase, db.TableDenied, db.DatabaseDenied} {
		c, mock := mocked(t)
		mock.ExpectQuery(listing).WillReturnError(&mysql.MySQLError{Number: uint16(code)})
		if snap, err := c.Leased(t.Context(), "shop"); err != nil || len(snap.Generations) > 0 {
			t.Errorf("after error %d: got %+v, %v", code, snap, err)
		}
	}
}

func TestFailureIsNotTakenForAnEmptyRegistry(t *testing.T) {
	c, mock := mocked(t)
	for range 2 { // nor is it cached
		mock.ExpectQuery(listing).WillReturnError(&mysql.MySQLError{Number: uint16(db.LockTimeout)})
		if snap, err := c.Leased(t.Context(), "shop"); !db.Is(err, db.LockTimeout) {
			t.Errorf("got %+v, %v", snap, err)
		}
	}
}

func TestUnreadableDefinitionStillNamesItsTables(t *testing.T) {
	for format, definition := range map[int]string{99: `{"table":"orders"}`, 1: `{"table":`} {
		c, mock := mocked(t)
		expectGeneration(mock, format, definition)
		snap, err := c.Leased(t.Context(), "shop")
		if err != nil {
			t.Fatal(err)
		}
		if g := snap.Serving("orders"); g.Def != nil || len(g.Tables) != 1 || !g.Kept("") {
			t.Errorf("format %d: got %+v", format, g.Details)
		}
	}
}

func TestDistrustAndDDLEndTheLease(t *testing.T) {
	c, mock := mocked(t)
	read := func() *stored.Generation {
		expectGeneration(mock, 99, "")
		snap, err := c.Leased(t.Context(), "shop")
		if err != nil {
			t.Fatal(err)
		}
		return snap.Serving("orders")
	}
	read()
	c.Distrust("shop", 7, "no rights")
	c.Changed()
	if mark := read().Blocked("sample"); mark == nil || mark.Cause != "no rights" || !mark.Local {
		t.Errorf("the mark is %+v", mark)
	}
}
