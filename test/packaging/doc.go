// Package packaging has only tests: of what each package makes its users
// compile, and of the files that install the command.
package packaging
