module github.com/srgpd/srgpd/bench

go 1.26.0

require github.com/srgpd/srgpd v0.0.0

require (
	github.com/kolo/xmlrpc v0.0.0-20220921171641-a4b6fa1dd06b
	golang.org/x/text v0.44.0 // indirect
)

replace github.com/srgpd/srgpd => ../
