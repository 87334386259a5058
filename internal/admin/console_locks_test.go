package admin_test

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/quote"
	"github.com/ttir-dds/ttir/internal/server"
	"github.com/ttir-dds/ttir/internal/server/servertest"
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
	b.shows("alarm broken", "radar on mast withheld Not counted:", "policy")
	b.screenshot("withheld")
	b.keys("6")
	b.press("Delete…")
	b.shows("this would cut no route")
	b.press("Delete the policy of radar")
	b.shows("No policies")
}

func consoleNames(browser context.Context, t *testing.T) {
	s, mast := newShip(t)
	mast.Run(t, 8, "name:sonar", "w:depth", "partition:sea")
	// So many patterns are not compared, which leaves the verdict undecided.
	mast.Run(t, 9, slices.Concat([]string{"name:<b>spare", "w:depth"}, slices.Repeat([]string{"partition:x*"}, 4000), []string{"partition:s*"})...)
	mast.Run(t, 10, "name:old", "w:depth", "partition:sea", "best-effort")
	s.Agent(t, "helm").Run(t, 11, "name:chart", "r:depth", "partition:sea")
	s.expect(http.StatusCreated, "PUT /v1/routes/depth", `{"stages": [{"name": "sounding", "topics": ["depth"]}]}`)
	b := openTab(browser, t, s.URL()+"/#/topic?name=nav/speed")
	b.shows("gps on mast", "autopilot on bridge-pc")
	b.press("gps")
	b.shows("around gps@mast", "nav/fix")

	b.eval(`location.hash = "#/route?name=depth"`)
	b.shows("sonar on mast counted", "<b>spare on mast counted Drain… Warning:", "old on mast unmatched Not counted:", "reliability")
	b.screenshot("providers")
	b.press("Drain…")
	b.press("Dry run")
	equal(t, "application in the form", b.eval(`document.getElementById("apps").value`), "sonar@mast")
	b.shows("this would be granted", "The names stand for sonar on mast.", "old on mast unmatched Not counted:")
	equal(t, "tone of a verdict that rests on a doubt", b.eval(`document.querySelector("#verdict .notice").className`), "notice warn")
	b.screenshot("drain-app")
	b.press("Drain")
	b.shows("is granted until", "drain granted sonar@mast")

	s.expect(http.StatusCreated, "POST /v1/drains", fmt.Sprintf(`{"participants": [%q]}`, servertest.Prefix(2)))
	b.shows("drain granted gps participant")

	mast.Run(t, 12, "name:keeper", "w:log", "transient-local")
	mast.Run(t, 13, "name:ticker", "w:log")
	s.Agent(t, "office").Run(t, 14, "name:archive", "r:log", "transient-local")
	s.Agent(t, "galley").Run(t, 15, "name:display", "r:log")
	s.expect(http.StatusCreated, "PUT /v1/routes/log", `{"stages": [{"name": "entries", "topics": ["log"]}]}`)
	b.enter("apps", "keeper")
	b.press("Dry run")
	b.shows("this would be refused", "archive on office could not use ticker:", "durability")

	mast.Run(t, 16, "name:ticker", "w:log")
	b.eval(`location.hash = "#/graph?prefix=log"`)
	b.shows("ticker "+servertest.Prefix(13).String(), "ticker "+servertest.Prefix(16).String(), "!"+servertest.Prefix(12).String())
}
