// Package upkeep tests, on a real server, that writes through the driver keep their meaning and keep synopses true.
package upkeep
