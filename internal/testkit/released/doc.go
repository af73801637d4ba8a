// Package released holds this tree to the project's two promises: programs that
// were written for a release keep working, and data that a release wrote keeps opening.
//
// Its tests build each commit in .ci/releases from the git history, so they are
// behind the build tag "promises". Run them with .ci/promises.
package released
