package testdb

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
)

// Each server's default sql_mode plus ONLY_FULL_GROUP_BY. A flag can only
// replace the mode, and unlike SET GLOBAL it lets Options.Args override it.
const (
	mariaDBMode = "ONLY_FULL_GROUP_BY,STRICT_TRANS_TABLES,ERROR_FOR_DIVISION_BY_ZERO,NO_AUTO_CREATE_USER,NO_ENGINE_SUBSTITUTION"
	mySQLMode   = "ONLY_FULL_GROUP_BY,STRICT_TRANS_TABLES,NO_ZERO_IN_DATE,NO_ZERO_DATE,ERROR_FOR_DIVISION_BY_ZERO,NO_ENGINE_SUBSTITUTION"
)

// program is an installed server binary.
type program struct {
	path    string
	mariaDB bool
}

func findProgram() (program, error) {
	path, ok := lookPath("mariadbd", "mysqld")
	if !ok {
		return program{}, errors.New("found neither mariadbd nor mysqld: install one (Debian: mariadb-server), or name a running server in " + dsnVariable)
	}
	version, err := exec.Command(path, "--no-defaults", "--version").CombinedOutput()
	if err != nil {
		return program{}, fmt.Errorf("%s --version: %w\n%s", path, err, version)
	}
	return program{path: path, mariaDB: bytes.Contains(version, []byte("MariaDB"))}, nil
}

// lookPath also tries the folders for daemons, which a normal user's PATH lacks.
func lookPath(names ...string) (string, bool) {
	for _, dir := range []string{"", "/usr/sbin", "/usr/local/sbin", "/usr/libexec"} {
		for _, name := range names {
			if path, err := exec.LookPath(filepath.Join(dir, name)); err == nil {
				return path, true
			}
		}
	}
	return "", false
}

// storageFlags are the flags that initializing and serving must agree on.
func storageFlags(data, tmp string) []string {
	return []string{
		"--no-defaults", // must come first
		"--datadir=" + data,
		"--tmpdir=" + tmp,
		"--innodb-log-file-size=32M",
		// 2 writes the log at commit without a flush, so commits survive Kill.
		"--innodb-flush-log-at-trx-commit=2",
	}
}

// flags returns the defaults for serving from the folder data.
func (p program) flags(data, tmp string) []string {
	flags := append(storageFlags(data, tmp),
		"--character-set-server=utf8mb4",
		"--local-infile=1",
		"--max-connections=500",
		"--max-allowed-packet=64M",
		"--innodb-buffer-pool-size=256M",
		"--innodb-buffer-pool-load-at-startup=0",
		"--innodb-buffer-pool-dump-at-shutdown=0",
		// Kernel AIO slots are few and shared, and test packages run in parallel.
		"--innodb-use-native-aio=0",
	)
	if os.Geteuid() == 0 {
		flags = append(flags, "--user=root")
	}
	if p.mariaDB {
		return append(flags, "--sql-mode="+mariaDBMode)
	}
	return append(flags, "--sql-mode="+mySQLMode, "--skip-log-bin", "--loose-mysqlx=OFF")
}

// initialize creates the system tables in data unless that folder exists. It
// works in a sibling folder so that an interrupted run is not taken for a
// finished one.
func (p program) initialize(data, tmp string) error {
	if _, err := os.Stat(data); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	partial := data + ".partial"
	if err := os.RemoveAll(partial); err != nil {
		return err
	}
	if err := os.MkdirAll(partial, 0o700); err != nil {
		return err
	}
	path, extra := p.path, []string{"--initialize-insecure"}
	if p.mariaDB {
		var ok bool
		if path, ok = lookPath("mariadb-install-db", "mysql_install_db"); !ok {
			return fmt.Errorf("found %s but not mariadb-install-db", p.path)
		}
		// The anonymous users come with the test schema.
		extra = []string{"--auth-root-authentication-method=normal", "--skip-test-db", "--skip-name-resolve"}
	}
	out, err := exec.Command(path, slices.Concat(storageFlags(partial, tmp), extra)...).CombinedOutput()
	if err != nil {
		return fmt.Errorf("%s: %w\n%s", path, err, out)
	}
	return os.Rename(partial, data)
}
