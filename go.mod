module github.com/srgpd/srgpd

go 1.26.0

require (
	go.etcd.io/bbolt v1.5.1
	golang.org/x/text v0.44.0
	pgregory.net/rapid v1.3.0
)

require golang.org/x/sys v0.45.0 // indirect
