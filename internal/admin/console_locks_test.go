package admin_test

import (
	"context"
	"slices"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/quote"
	"github.com/ttir-dds/ttir/internal/server"
)

func consoleHints(browser context.Context, t *testing.T) {
	s := newSite(t, server.Config{})
	writers, readers := s.Agent(t, "one"), s.Agent(t, "other")
	var hints []string
	for i, name := range []string{"plain/name", "a$(echo hi) b", "--it's", "bell\a\u202e\xff", `a\x41\`, "größe"} {
		writers.Run(t, 1+2*i, slices.Repeat([]string{"w:" + name}, 10)...)
		readers.Run(t, 2+2*i, slices.Repeat([]string{"r:" + name}, 10)...)
		hints = append(hints, "ttir policy set "+quote.Shell(name)+" related")
	}
	b := openTab(browser, t, s.URL()+"/#/topics")
	b.shows(hints...)
	b.press(hints[4])
	b.press("Dry run")
	b.press(`Set a\x41\ to related`)
	b.shows("The policies are changed.")
	equal(t, "policies", list[rest.Policy](s, "/v1/policies"), []rest.Policy{{Branch: `a\x41\`, Scope: "related"}})
}

func consolePolicies(browser context.Context, t *testing.T) {
	s, _ := newShip(t)
	b := openTab(browser, t, s.URL()+"/#/policies")
	b.shows("No policies")
	b.enter("branch", "radar/\r")
	b.shows("this would cut a route", "stage intake: needs 1, would keep 0")
	b.screenshot("policies")
	equal(t, "the button is disabled until the override", b.eval(`document.getElementById("confirm").disabled`), "true")
	equal(t, "policies after a refusal", len(list[rest.Policy](s, "/v1/policies")), 0)
	b.do(chromedp.Click(chromedp.CSS("#override")))
	b.press("Set radar to host")
	b.shows("The policies are changed.", "radar host")

	b.eval(`location.hash = "#/route?name=alarm"`)
	b.shows("alarm broken", "on mast withheld Not counted:", "policy")
	b.screenshot("withheld")
	b.keys("6")
	b.press("Delete…")
	b.shows("this would cut no route")
	b.press("Delete the policy of radar")
	b.shows("No policies")
}
