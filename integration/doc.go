// Package integration tests Aqua with the libraries and the deployments that applications use.
// It is a module of its own so that those libraries stay out of the driver's go.mod.
package integration
