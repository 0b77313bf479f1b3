package config

// Site is the tables that span all readers. A reload takes them up.
type Site struct{}

func (l *loader) checkSite(*Config) {}
