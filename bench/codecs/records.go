package codecs

import "fmt"

// process is an entry of supervisord's getAllProcessInfo.
type process struct {
	Name          string `xpc:"name" xmlrpc:"name"`
	Group         string `xpc:"group" xmlrpc:"group"`
	Start         int64  `xpc:"start" xmlrpc:"start"`
	Stop          int64  `xpc:"stop" xmlrpc:"stop"`
	Now           int64  `xpc:"now" xmlrpc:"now"`
	State         int64  `xpc:"state" xmlrpc:"state"`
	StateName     string `xpc:"statename" xmlrpc:"statename"`
	SpawnError    string `xpc:"spawnerr" xmlrpc:"spawnerr"`
	ExitStatus    int64  `xpc:"exitstatus" xmlrpc:"exitstatus"`
	Logfile       string `xpc:"logfile" xmlrpc:"logfile"`
	StdoutLogfile string `xpc:"stdout_logfile" xmlrpc:"stdout_logfile"`
	StderrLogfile string `xpc:"stderr_logfile" xmlrpc:"stderr_logfile"`
	PID           int64  `xpc:"pid" xmlrpc:"pid"`
	Description   string `xpc:"description" xmlrpc:"description"`
}

func processes(count int) []process {
	const now = 1_709_280_000
	list := make([]process, count)
	for i := range list {
		name := fmt.Sprintf("web_%02d", i)
		pid := int64(4100 + 7*i)
		uptime := int64(3600 + 61*i)
		list[i] = process{
			Name: name, Group: "web", Start: now - uptime, Now: now, State: 20, StateName: "RUNNING", PID: pid,
			Logfile: "/var/log/" + name + ".log", StdoutLogfile: "/var/log/" + name + ".log",
			Description: fmt.Sprintf("pid %d, uptime %d:%02d:%02d", pid, uptime/3600, uptime/60%60, uptime%60),
		}
	}
	return list
}

// order is a row of Odoo's search_read on sale.order. Odoo gives a date as
// text, and a related record as its number and name.
type order struct {
	ID       int64   `xpc:"id" xmlrpc:"id"`
	Name     string  `xpc:"name" xmlrpc:"name"`
	State    string  `xpc:"state" xmlrpc:"state"`
	Date     string  `xpc:"date_order" xmlrpc:"date_order"`
	Partner  []any   `xpc:"partner_id" xmlrpc:"partner_id"`
	Currency []any   `xpc:"currency_id" xmlrpc:"currency_id"`
	Lines    []int64 `xpc:"order_line" xmlrpc:"order_line"`
	Untaxed  float64 `xpc:"amount_untaxed" xmlrpc:"amount_untaxed"`
	Total    float64 `xpc:"amount_total" xmlrpc:"amount_total"`
	Locked   bool    `xpc:"locked" xmlrpc:"locked"`
	Note     string  `xpc:"note" xmlrpc:"note"`
}

func orders(count int) []order {
	partners := []string{
		"Azure Interior, Brandon Freeman", "Müller & Söhne GmbH", "Deco Addict", "株式会社山田商事", "Gemini Furniture",
	}
	states := []string{"sale", "draft", "sent", "cancel"}
	list := make([]order, count)
	for i := range list {
		id := int64(1001 + i)
		cents := 1999 + i*7919%900_000
		lines := make([]int64, 1+(i+2)%5)
		for j := range lines {
			lines[j] = 5*id + int64(j)
		}
		list[i] = order{
			ID: id, Name: fmt.Sprintf("S%05d", id), State: states[i%len(states)],
			Date:     fmt.Sprintf("2024-%02d-%02d %02d:%02d:07", 1+i%12, 1+i%28, i%24, i%60),
			Partner:  []any{int64(300 + i%977), partners[i%len(partners)]},
			Currency: []any{int64(1), "EUR"}, Lines: lines,
			Untaxed: float64(cents) / 100, Total: float64(cents*121/100) / 100, Locked: i%3 == 0,
			Note: fmt.Sprintf("<p>Deliver to dock %d before noon. Terms &amp; conditions: https://example.com/terms</p>", 1+i%9),
		}
	}
	return list
}
