package admin_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/ttir-dds/ttir/internal/server"
	"github.com/ttir-dds/ttir/internal/server/servertest"
)

// newShip has a route with two detectors, a mismatch, and a reader of a mistyped name.
func newShip(t *testing.T) (*site, servertest.Agent) {
	s := newSite(t, server.Config{})
	mast, deck, bridge := s.Agent(t, "mast"), s.Agent(t, "deck3"), s.Agent(t, "bridge-pc")
	mast.Run(t, 1, "name:radar", "w:radar/tracks")
	mast.Run(t, 2, "name:gps", "w:nav/fix", "w:nav/speed", "best-effort")
	deck.Run(t, 3, "name:detector-a", "r:radar/tracks", "r:nav/fix", "w:event/near")
	deck.Run(t, 4, "name:detector-b", "r:radar/tracks", "r:nav/fix", "w:event/closing")
	bridge.Run(t, 5, "name:watch", "r:event/near", "r:event/closing", "w:alarm/collision")
	bridge.Run(t, 6, "name:autopilot", "r:nav/speed", "r:nav/heading")
	s.Agent(t, "cabins").Run(t, 7, "name:siren", "r:alarm/collision")
	s.expect(http.StatusCreated, "PUT /v1/routes/alarm", `{"stages": [{"name": "intake", "topics": ["radar/tracks"]},
		{"name": "detection", "topics": ["event/near", "event/closing"]}, {"name": "output", "topics": ["alarm/collision"]}]}`)
	return s, mast
}

// box returns an expression for the graph's box with a title.
func box(title string) string {
	return fmt.Sprintf(`[...document.querySelectorAll(".sheet .box")].find((b) => b.firstChild.textContent === %q)`, title)
}

// clickAt clicks with the mouse at the point that an expression gives.
func (b tab) clickAt(point string) {
	b.t.Helper()
	var x, y float64
	_, err := fmt.Sscanf(b.eval(fmt.Sprintf(`((p) => p.x + " " + p.y)(%s)`, point)), "%g %g", &x, &y)
	must(b.t, err)
	b.do(chromedp.MouseClickXY(x, y))
}

func (b tab) clickBox(title string) {
	b.t.Helper()
	b.clickAt(fmt.Sprintf(`((e) => (e.scrollIntoView({block: "start"}), ((r) => ({x: r.x + 15, y: r.y + 12}))(e.getBoundingClientRect())))(%s)`, box(title)))
}

// checkReadable finds boxes that overlap or stick out, and edges that pass through a box.
func (b tab) checkReadable() {
	b.t.Helper()
	faults := b.eval(`(() => {
		const stage = document.querySelector(".stage"), faults = stage.scrollWidth > stage.clientWidth ? ["it scrolls sideways"] : [];
		const places = (kind) => [...stage.querySelectorAll(kind)].map((e) => ({e, x: e.offsetLeft, y: e.offsetTop, w: e.offsetWidth, h: e.offsetHeight}));
		const boxes = places(".sheet .box");
		for (const all of [boxes, places(".sheet .frame")]) for (const a of all) for (const b of all) {
			if (a !== b && a.x < b.x + b.w && b.x < a.x + a.w && a.y < b.y + b.h && b.y < a.y + a.h) faults.push(a.e.innerText + " overlaps " + b.e.innerText);
		}
		for (const path of stage.querySelectorAll(".stroke")) for (let i = 1; i < 12; i++) {
			const p = path.getPointAtLength(path.getTotalLength() * i / 12);
			for (const a of boxes) if (p.x > a.x + 1 && p.x < a.x + a.w - 1 && p.y > a.y && p.y < a.y + a.h) faults.push("an edge crosses " + a.e.innerText);
		}
		return faults.slice(0, 5).join("; ");
	})()`)
	if faults != "" {
		b.t.Errorf("%s: %s", b.eval("location.hash"), faults)
	}
}

func (b tab) screenshotsInBothThemes(name string) {
	b.t.Helper()
	for _, theme := range []string{"dark", "light"} {
		b.eval(fmt.Sprintf("document.documentElement.dataset.theme = %q", theme))
		b.screenshot(name + "-" + theme)
	}
}

func consoleGraph(browser context.Context, t *testing.T) {
	s, mast := newShip(t)
	s.drain(http.StatusCreated, "event/near", "")
	b := openTab(browser, t, s.URL())
	b.shows("Nodes")
	b.keys("5")
	b.shows("radar/tracks alarm › intake", "event/near alarm › detection 1 held", "nav/speed mismatch", "siren")
	b.checkReadable()
	b.screenshotsInBothThemes("graph")
	const frames = `[...document.querySelectorAll(".sheet .frame")].map((f) => f.innerText).sort()`
	equal(t, "frames", b.eval(frames), "bridge-pc,cabins,deck3,mast")
	equal(t, "marked edges", b.eval(`[...document.querySelectorAll(".sheet .edge:not(.is-matched) title")].map((e) => e.textContent).sort().join("; ")`),
		"autopilot reads nav/heading: unmatched; autopilot reads nav/speed: incompatible; detector-a writes event/near: held; "+
			"gps writes nav/speed: incompatible; watch reads event/near: unmatched")
	left := -1
	for _, title := range []string{"radar", "radar/tracks", "detector-a", "event/near", "watch"} {
		x, err := strconv.Atoi(b.eval(box(title) + ".offsetLeft"))
		if must(t, err); x <= left {
			t.Errorf("%s is not to the right of what feeds it", title)
		}
		left = x
	}

	b.clickBox("nav/speed")
	b.shows("gps on mast", "autopilot on bridge-pc", "reliability: writer best", "reader reliable")
	b.screenshotsInBothThemes("verdict")
	b.clickBox("event/closing")
	b.shows("Route alarm, stage detection: has 1, needs 1", "Every pair is compatible.", "!reliability:")
	b.clickAt(`((p) => p.getPointAtLength(p.getTotalLength() - 16).matrixTransform(p.getScreenCTM()))(document.querySelector(".sheet .is-held .stroke"))`)
	b.shows("detector-a writes event/near held", "withheld", "holds the writer")
	b.keys(kb.Escape)
	b.shows("!withheld")

	// The verdict and the keyboard's place outlast a change.
	b.press("autopilot")
	b.shows("There is no writer to match.", "reliability: writer best")
	b.screenshot("application")
	compass := mast.Run(t, 8, "name:compass", "w:nav/heading")
	b.shows("compass", "!There is no writer to match.", "reliability: writer best")
	equal(t, "focus after a live update", b.eval("document.activeElement.innerText"), "autopilot")
	b.press("Neighbourhood")
	b.shows("around autopilot@bridge-pc", "compass", "gps", "!radar", "ttir graph --app autopilot@bridge-pc prints")
	compass.Close()
	b.shows("!compass")
	b.enter("app", "compass\r")
	b.shows("No such application is running.")
	mast.Run(t, 9, "name:compass", "w:nav/heading")
	b.shows("nav/heading", "autopilot", "!gps")

	b.press("Everything")
	b.shows("siren")
	b.press("Branch")
	b.shows("siren on cabins")
	equal(t, "frames", b.eval(frames), "alarm/,event/,nav/,radar/")
	b.checkReadable()
	b.screenshotsInBothThemes("branches")
	b.press("event/")
	b.shows("detector-b", "!siren", "ttir graph event/ --group branch prints")
	b.press("Everything")
	b.shows("siren")
	b.do(chromedp.EmulateViewport(420, 760))
	servertest.Eventually(t, func() error {
		if b.eval(`document.querySelector(".sheet").offsetWidth < 420`) != "true" {
			return errors.New("the graph is wider than the window")
		}
		return nil
	})
	b.checkReadable()
	b.screenshot("narrow")

	const markup = `<img src=x onerror='document.title="x"'>`
	s.Agent(t, "<img>").Run(t, 10, "name:"+markup, "w:"+markup+"\a")
	b.shows(markup + `\x07`)
	b.clickBox(markup)
	b.shows("There is no reader to match.")
	equal(t, "title, and elements made from names", b.eval(`[document.title, document.querySelectorAll("main img").length]`), "TTIR,0")
}

func consoleRobot(browser context.Context, t *testing.T) {
	s := newSite(t, server.Config{})
	id := 0
	for _, host := range []struct {
		name  string
		nodes []string
	}{
		{"robot", []string{
			"lidar w:scan", "camera w:camera/image w:camera/info", "base r:cmd_vel w:odom w:tf", "robot_state_publisher r:joint_states w:tf w:tf_static",
			"joint_driver w:joint_states", "velocity_smoother r:cmd_vel_nav r:odom w:cmd_vel",
		}},
		{"compute", []string{
			"amcl r:scan r:map r:tf r:tf_static w:tf w:amcl_pose", "map_server w:map", "planner r:map r:tf r:goal_pose w:plan",
			"controller r:plan r:scan r:odom r:tf w:cmd_vel_nav", "detector r:camera/image r:camera/info w:detections",
		}},
		{"laptop", []string{"rviz r:scan r:map r:plan r:tf r:detections r:amcl_pose w:goal_pose"}},
	} {
		agent := s.Agent(t, host.name)
		for _, node := range host.nodes {
			name, uses, _ := strings.Cut(node, " ")
			id++
			agent.Run(t, id, append(strings.Fields(strings.ReplaceAll(uses, ":", ":rt/")),
				"r:rq/"+name+"/describe_parametersRequest", "w:rr/"+name+"/describe_parametersReply", "w:rt/rosout")...)
		}
	}
	b := openTab(browser, t, s.URL()+"/#/graph")
	b.shows("/velocity_smoother", "/cmd_vel_nav", "!/rosout")
	b.checkReadable()
	b.screenshotsInBothThemes("robot")
	b.press("Nothing")
	b.shows("on laptop")
	b.checkReadable()
	b.screenshot("robot-ungrouped")
	b.press("Show 25 built-in topics of ROS 2")
	b.shows("/rosout")
	b.checkReadable()
}

func consoleFolds(browser context.Context, t *testing.T) {
	s := newSite(t, server.Config{})
	for deck := range 6 {
		agent := s.Agent(t, fmt.Sprint("host", deck))
		for unit := range 30 {
			words := []string{fmt.Sprint("name:unit", unit), "r:clock"}
			for i := range 3 {
				words = append(words, fmt.Sprintf("r:deck%d/unit%d/t%d", (deck+1)%6, unit, i), fmt.Sprintf("w:deck%d/unit%d/t%d", deck, unit, i))
			}
			if deck == 4 && unit == 29 {
				words = append(words, "best-effort")
			}
			_, err := agent.Put(1+30*deck+unit, words...)
			must(t, err)
		}
		must(t, agent.Stored())
	}
	b := openTab(browser, t, s.URL()+"/#/graph")
	b.shows("30 applications", "In trouble: deck4/", "deck4/ 90 topics mismatch")
	b.checkReadable()
	b.screenshotsInBothThemes("folded")
	b.clickBox("deck4/")
	b.shows("deck4/unit29/ 3 topics mismatch", "!deck3")
	b.checkReadable()
	b.screenshot("folded-branch")
	b.eval(`location.hash += "&limit=16"`)
	b.shows("deck4/unit29/ 3 topics mismatch", "45 more topics")
	b.clickBox("deck4/…")
	b.shows("deck4/unit29/ 3 topics mismatch", "!more topics")
	b.press("Unfold more")
	b.shows("unit17 unit18")
	b.press("Unfold more")
	b.shows("In trouble: deck4/unit29/t2")
	b.checkReadable()
	b.press("deck4/unit29/t2")
	b.shows("reliability: writer best")
	equal(t, "the chosen box is in sight", b.eval(`((r) => document.elementFromPoint(r.x + 15, r.y + 12))(document.querySelector(".chosen").getBoundingClientRect())
		.matches(".chosen, .chosen *")`), "true")
	b.enter("prefix", "deck3/unit7/\r")
	b.shows("deck3/unit7/t0", "!deck4")
}
