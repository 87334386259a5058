package admin

// Routes lists what the server routes, as "METHOD /path/:parameter".
func Routes() (routes []string) {
	for _, r := range new(server).engine().Routes() {
		routes = append(routes, r.Method+" "+r.Path)
	}
	return routes
}

// Codes lists the codes that the server gives the errors of other packages.
func Codes() (codes []string) {
	for _, cause := range causes {
		codes = append(codes, cause.code)
	}
	return codes
}
