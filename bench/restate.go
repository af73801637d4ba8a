//go:build linux

package main

func compareRestate(*lab) {}

func serveRestateService(string, []string) error { return nil }
