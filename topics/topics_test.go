package topics

import "testing"

var tree = Tree{Prefix: "site/rfid", Agent: "gw1"}

func TestParseCommand(t *testing.T) {
	if reader, command, ok := tree.ParseCommand("site/rfid/gw1/dock/cmd/beep"); !ok || reader != "dock" || command != "beep" {
		t.Errorf("got %q, %q, %t", reader, command, ok)
	}
	for _, topic := range []string{"site/rfid/gw2/dock/cmd/beep", "site/rfid/gw1/dock/reply/cmd/beep", "site/rfid/gw1/dock/cmd", "dock/cmd/beep"} {
		if _, _, ok := tree.ParseCommand(topic); ok {
			t.Errorf("%s is a command", topic)
		}
	}
}

func TestMayReplyOn(t *testing.T) {
	for topic, want := range map[string]bool{
		"app/inbox": true, "site/rfidx/a": true, "site/rfid/gw1/dock/reply": true, "site/rfid/gw1/dock/reply/7": true,
		"site/rfid": false, "site/rfid/gw1/dock/tags": false, "site/rfid/gw1/dock/replyx": false, "site/rfid/gw1/gate/reply": false,
		"site/rfid/gw2/dock/cmd/kill_tag": false, "app/#": false, "app/+/x": false, "$SYS/x": false,
	} {
		if got := tree.MayReplyOn("dock", topic); got != want {
			t.Errorf("%s: got %t", topic, got)
		}
	}
}

func TestNames(t *testing.T) {
	if got := SafeName("gw1.hall/é"); got != "gw1-hall--" || !ValidName(got) || ValidName("a/b") || ValidName("") {
		t.Errorf("got %q", got)
	}
}
