package sqltext

import (
	"slices"
	"strings"
)

var volatile = strings.Fields(`benchmark connection_id found_rows get_lock is_free_lock is_used_lock last_insert_id lastval
	load_file master_pos_wait nextval rand random_bytes release_all_locks release_lock row_count rownum setval sleep sys_guid
	sysdate uuid uuid_short uuid_v4 uuid_v7`)

// Volatile reports whether a built-in function has effects, or may give another value each time it is called.
func Volatile(function string) bool { return slices.Contains(volatile, strings.ToLower(function)) }
