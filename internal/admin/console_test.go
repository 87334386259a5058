package admin_test

import (
	"context"
	"flag"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/server"
	"github.com/ttir-dds/ttir/internal/server/servertest"
	"github.com/ttir-dds/ttir/internal/store/zktest"
)

var screenshots = flag.String("screenshots", "", "folder for screenshots of the console")

func startBrowser(t testing.TB) context.Context {
	path, err := exec.LookPath("chromium")
	if err != nil && os.Getenv("CI") == "" {
		t.Skip("Chromium is missing: apt-get install chromium")
	}
	must(t, err)
	// No name resolves, so a page that needed anything from outside would fail.
	ctx, stop := chromedp.NewExecAllocator(context.Background(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(path), chromedp.NoSandbox, chromedp.WSURLReadTimeout(servertest.Patience),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	t.Cleanup(stop)
	ctx, stop = chromedp.NewContext(ctx)
	t.Cleanup(stop)
	must(t, chromedp.Do(ctx))
	return ctx
}

type tab struct {
	t   testing.TB
	ctx context.Context
}

func openTab(browser context.Context, t testing.TB, url string) tab {
	ctx, closeTab := chromedp.NewContext(browser)
	must(t, chromedp.Do(ctx, chromedp.EmulateViewport(1200, 760)))
	messages := chromedp.Console(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		for m, err := range messages {
			if err == nil && (m.IsException() || strings.Contains(m.String(), "Content Security Policy")) {
				t.Errorf("the page reports: %s", m)
			}
		}
	}()
	t.Cleanup(func() {
		closeTab()
		<-done
	})
	b := tab{t, ctx}
	b.do(chromedp.Navigate(url))
	return b
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, servertest.Patience)
	defer cancel()
	must(b.t, chromedp.Do(ctx, steps...))
}

func (b tab) eval(expression string) string {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+expression+")"))
	must(b.t, err)
	return value
}

// shows waits until the page has each text, and none that is marked with "!".
func (b tab) shows(texts ...string) {
	b.t.Helper()
	servertest.Eventually(b.t, func() error {
		page := strings.Join(strings.Fields(b.eval("document.body?.innerText")), " ")
		for _, text := range texts {
			if text, absent := strings.CutPrefix(text, "!"); strings.Contains(page, text) == absent {
				return fmt.Errorf("want %q, but the page is: %s", texts, page)
			}
		}
		return nil
	})
}

// press focuses the link or button with a text, and presses Enter, as a keyboard user would.
func (b tab) press(text string) {
	b.t.Helper()
	servertest.Eventually(b.t, func() error {
		if b.eval(fmt.Sprintf(`([...document.querySelectorAll("a, button")].find((c) => c.innerText === %q)?.focus(), document.activeElement.innerText)`, text)) != text {
			return fmt.Errorf("no control reads %q", text)
		}
		return nil
	})
	b.keys(kb.Enter)
}

func (b tab) keys(keys string) {
	b.t.Helper()
	b.do(chromedp.KeyEvent(keys))
}

// enter replaces what a field holds, by typing.
func (b tab) enter(id, text string) {
	b.t.Helper()
	b.do(chromedp.WaitEnabled(chromedp.CSS("#"+id)), chromedp.Focus(chromedp.CSS("#"+id)))
	b.eval("document.activeElement.select()")
	b.keys(text)
}

func (b tab) screenshot(name string) {
	b.t.Helper()
	if *screenshots != "" {
		image, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
		must(b.t, err)
		must(b.t, os.WriteFile(filepath.Join(*screenshots, name+".png"), image, 0o644))
	}
}

func TestConsole(t *testing.T) {
	t.Parallel()
	browser := startBrowser(t)
	for name, test := range map[string]func(context.Context, *testing.T){
		"states": consoleStates, "tree": consoleTree, "locks": consoleLocks, "editor": consoleEditor, "sign-in": consoleSignIn,
		"graph": consoleGraph, "robot": consoleRobot, "folds": consoleFolds, "hints": consoleHints, "policies": consolePolicies, "names": consoleNames,
	} {
		t.Run(name, func(t *testing.T) { test(browser, t) })
	}
}

func consoleStates(browser context.Context, t *testing.T) {
	config := server.Config{Name: "node1", Grace: time.Hour, HTTP: "127.0.0.1:" + zktest.FreePort(t)}
	s := newSite(t, config)
	b := openTab(browser, t, s.URL())
	b.shows("live", "node1 this node", "No agents.")
	for key, empty := range map[string]string{"2": "No topics.", "3": "No routes.", "4": "Nothing is drained."} {
		b.keys(key)
		b.shows(empty)
	}
	b.eval(`location.hash = "#/route?name=gone"`)
	b.shows(`no such route: "gone"`)

	b.keys("1")
	b.shows("No agents.")
	s.Agent(t, "engine-room").Run(t, 1, "w:t")
	b.shows("engine-room live node1 TTIR-DP, SDPBloom, SDP 1 1")
	b.screenshot("cluster")
	lost := s.Agent(t, "winch")
	lost.Run(t, 2, "r:t")
	b.shows("winch live", "!orphan")
	lost.Close()
	b.shows("1 orphan:", "winch silent")
	b.eval(`location.hash = "#/topic?name=t"`)
	b.shows("1 reader", "default orphan")
	b.keys("1")
	b.shows("1 orphan:")

	const background = "getComputedStyle(document.body).backgroundColor"
	light := b.eval(background)
	b.press("Dark theme")
	b.do(chromedp.Reload())
	b.shows("Light theme", "engine-room")
	if b.eval(background) == light {
		t.Error("the dark theme has the light one's background")
	}

	s.Stop()
	b.shows("disconnected", "The node does not answer.", "engine-room")
	b.screenshot("disconnected")
	b.press("Light theme")
	config.ZooKeeper = leaderless(t).ZooKeeper
	lone := servertest.Launch(t, config)
	b.shows("no leader", "nothing can be changed", "!disconnected")
	lone.Stop()
	servertest.Start(t, server.Config{HTTP: config.HTTP})
	b.shows("live", "!no leader", "!disconnected")
}

func consoleTree(browser context.Context, t *testing.T) {
	const markup = `<script>document.title="x"</script><img src=x onerror='document.title="x"'>`
	s := newSite(t, server.Config{})
	a := s.Agent(t, "bridge-pc")
	a.Run(t, 1, "w:nav/gps/fix", "best-effort", "w:nav/depth", "w:rt/chatter", "w:pump/state")
	s.Agent(t, "<b>agent").Run(t, 2, "r:nav/gps/fix", "transient-local", "r:pump/state", "r:rt/chater", "w:"+markup, "type:"+markup, "w:bell\a\u202e\xff")
	var wide []string
	for i := range 250 {
		wide = append(wide, fmt.Sprintf("w:sensor/%03d", i))
	}
	a.Run(t, 3, wide...)

	b := openTab(browser, t, s.URL()+"/#/topics")
	b.shows("nav/ 2 topics", "1 conflict", `bell\x07\xe2\x80\xae\xff`, "!gps")
	b.press("nav/")
	b.shows("gps/ 1 topic")
	b.keys(kb.ArrowDown + kb.ArrowRight)
	b.shows("fix")
	a.Run(t, 4, "w:nav/speed")
	b.shows("speed")
	equal(t, "focus after a live update", b.eval("document.activeElement.innerText"), "gps/")
	b.screenshot("topics")
	b.keys(kb.ArrowDown + kb.Enter)
	b.shows("incompatible", "reliability: writer best", "reader reliable", "durability: writer volatile", "<b>agent")
	b.screenshot("topic")

	b.keys("2")
	b.press("sensor/")
	b.shows("099", "!100 ")
	b.press("Show more")
	b.shows("249")

	b.keys("/CHATT")
	b.shows("ROS /chatter", "!nav/")
	b.press("rt/chatter")
	b.shows("Near names: rt/chater")

	b.keys("/")
	b.enter("search", "script")
	b.press(markup)
	b.shows(markup, "1 writer")
	equal(t, "title, and elements made from names", b.eval(`[document.title, document.querySelectorAll("main script, main img").length]`), "TTIR,0")
}

func consoleLocks(browser context.Context, t *testing.T) {
	s, _ := newShip(t)
	b := openTab(browser, t, s.URL()+"/#/drains")
	b.enter("topics", "event/near")
	b.enter("reason", "new detector")
	b.shows("!would be granted")
	b.press("Dry run")
	b.shows("this would be granted", "stage detection: needs 1, would keep 1")
	equal(t, "drains after a dry run", len(list[rest.Drain](s, "/v1/drains")), 0)
	b.enter("ttl", "1h")
	equal(t, "button after a change", b.eval(`document.getElementById("confirm")`), "null")
	b.press("Dry run")
	b.press("Drain")
	b.shows("is granted until", "!Nothing is drained")
	equal(t, "drains", each(list[rest.Drain](s, "/v1/drains"), func(d rest.Drain) string { return fmt.Sprint(d.Topics, d.Reason, " ", time.Duration(d.TTL)) }),
		[]string{"[event/near]new detector 1h0m0s"})

	b.enter("topics", "event/closing")
	b.enter("reason", "kernel update")
	b.press("Dry run")
	b.shows("this would be refused", "needs 1, would keep 0", "holds event/near")
	b.screenshot("drains")
	b.press("Queue for up to 5m")
	b.shows("Waiting in the queue", "!Nobody is waiting")

	other := openTab(browser, t, s.URL()+"/#/routes")
	other.shows("alarm degraded", "intake has 1, needs 1")
	other.screenshot("routes")
	other.press("alarm")
	other.shows("detector-a on deck3 held", "detector-b on deck3 counted", "drain queued", "!Nobody is waiting")
	other.screenshot("route")
	other.press("Release")
	other.shows("release done", "Nobody is waiting")
	b.shows("is granted until")
}

func consoleEditor(browser context.Context, t *testing.T) {
	s := newAlarmSite(t)
	const odd = `{"tag": "no", "stages": [{"name": "1", "topics": ["a: b", "null", "x\u0007,]"], "role": "reader", "min": 3}]}`
	before := decode[rest.Route](s.expect(http.StatusCreated, "PUT /v1/routes/odd", odd))
	b := openTab(browser, t, s.URL()+"/#/edit?name=odd")
	b.do(chromedp.WaitEnabled(chromedp.CSS("#definition")))
	b.press("Apply")
	b.shows("Route odd is updated")
	before.Warnings = nil
	equal(t, "route after a trip through the editor", get[rest.Route](s, "/v1/routes/odd"), before)

	s.drain(http.StatusCreated, "event/B", "")
	b.enter("definition", "name: alarm\rstage: []")
	b.press("Apply")
	b.shows("line 2")
	equal(t, "selection", b.eval("getSelection()"), "stage: []")
	b.enter("definition", "{name: alarm, stages: [{name: a, topics: [msg/a]}]}")
	b.press("Apply")
	b.shows("drains are active", "Do it anyway")
	b.screenshot("editor")
	b.do(chromedp.Click(chromedp.CSS("#override")))
	b.press("Apply")
	b.shows("Route alarm is updated", `"msg/A"`)

	b.eval("window.confirm = () => true")
	b.press("Delete route")
	b.shows("alarm broken", "!odd")
}

func consoleSignIn(browser context.Context, t *testing.T) {
	s := newSite(t, server.Config{Credentials: server.Credentials{AdminTokens: tokenFile(t, "admin"), ReadTokens: tokenFile(t, "viewer")}})
	b := openTab(browser, t, s.URL()+"/#/edit")
	b.shows("Sign in")
	b.enter("token", "wrong\r")
	b.shows("does not accept")
	b.screenshot("sign-in")
	b.enter("token", "viewer\r")
	b.press("Apply")
	b.shows("live", "the token does not allow this")
	b.press("Sign out")
	b.shows("Sign in")
	b.enter("token", "admin\r")
	b.press("Apply")
	b.shows("Route alarm is created")
}

// BenchmarkConsole times the topic tree and the graph in the browser at 100,000 endpoints. Each figure
// is taken just after a change, and so includes judging what is shown, or the whole tree.
func BenchmarkConsole(b *testing.B) {
	n := servertest.Start(b, server.Config{})
	var hosts []servertest.Agent
	for i := range 20 {
		hosts = append(hosts, n.Agent(b, fmt.Sprint("host", i)))
	}
	for id := range 1000 {
		words := []string{fmt.Sprint("name:unit", id)}
		for i := range 50 {
			words = append(words, fmt.Sprintf("w:deck%d/unit%d/t%d", id%20, id, i), fmt.Sprintf("r:deck%d/unit%d/t%d", (id+1)%20, (id+1)%1000, i))
		}
		_, err := hosts[id%20].Put(id+1, words...)
		must(b, err)
	}
	for _, host := range hosts {
		must(b, host.Stored())
	}
	page := openTab(startBrowser(b), b, n.URL())
	page.shows("100,000")
	changes := 0
	var surveyKept time.Time // A node keeps its judgement for up to ten times as long as that took.
	for _, view := range []struct{ name, hash, text string }{
		{"tree", "topics", "deck19/ 2,500 topics"},
		{"search", "topics?search=unit7/", "unit7/t49"},
		{"graph", "graph", "deck19/ 2,500 topics"},
		{"branch", "graph?prefix=deck7/", "deck7/unit107/ 50 topics"},
		{"neighbourhood", "graph?app=unit7", "deck8/unit8/ 50 topics"},
	} {
		b.Run(view.name, func(b *testing.B) {
			page := tab{b, page.ctx}
			for range b.N {
				b.StopTimer()
				page.eval(`location.hash = "#/cluster"`)
				page.shows("Nodes")
				changes++
				hosts[0].Run(b, 1000+changes, "w:change")
				time.Sleep(time.Until(surveyKept))
				start := time.Now()
				b.StartTimer()
				page.eval(fmt.Sprintf("location.hash = %q", "#/"+view.hash))
				page.shows(view.text)
				surveyKept = time.Now().Add(10 * time.Since(start))
			}
		})
	}
}
