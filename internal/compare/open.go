package compare

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"io"

	"github.com/go-sql-driver/mysql"

	"github.com/aqua-aqp/aqua"
	"github.com/aqua-aqp/aqua/hints"
	"github.com/aqua-aqp/aqua/internal/sqltext"
	"github.com/aqua-aqp/aqua/internal/write"
)

// Open connects through the driver as an application would, but on one connection that cannot write.
func Open(cfg *mysql.Config) (*sql.DB, error) {
	cfg = cfg.Clone()
	cfg.ParseTime, cfg.MultiStatements, cfg.RejectReadOnly = false, false, false
	cfg.ReadTimeout = 0 // an application's limit does not suit the exact query
	if cfg.Params == nil {
		cfg.Params = map[string]string{}
	}
	cfg.Params["aquaBackground"], cfg.Params["aquaAudit"] = "off", "0"
	connector, err := aqua.NewConnector(cfg)
	if err != nil {
		return nil, err
	}
	db := sql.OpenDB(readOnly{connector, connector.(io.Closer)})
	db.SetMaxOpenConns(1)
	return db, nil
}

// readOnly has the server refuse what no reading of the text can see: a stored function that writes.
type readOnly struct {
	driver.Connector
	io.Closer
}

func (r readOnly) Connect(ctx context.Context) (driver.Conn, error) {
	conn, err := r.Connector.Connect(ctx)
	if err != nil {
		return nil, err
	}
	if _, err := conn.(driver.ExecerContext).ExecContext(ctx, "SET SESSION TRANSACTION READ ONLY", nil); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}

// Hinted checks that a text is a query that can run as it stands, and gives it the default hint if it has none.
func Hinted(text string) (string, error) {
	var mode sqltext.Mode
	scanner := sqltext.Scan(text, mode)
	_, params := sqltext.NumberParams(text, mode)
	switch {
	case write.Classify(text, mode) != write.Read, scanner.Next().Is("set"):
		return "", errors.New("the statement is not a SELECT")
	case write.Mentions(text, mode, "into"):
		return "", errors.New("SELECT ... INTO stores its answer; remove the INTO clause")
	case params > 0:
		return "", errors.New("the statement has placeholders; write a value in place of each ?")
	}
	if _, asked, err := hints.Cut(text, mode); asked != nil || err != nil {
		return text, err
	}
	return "/*+ APPROX() */ " + text, nil
}
