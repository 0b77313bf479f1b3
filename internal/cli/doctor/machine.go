package doctor

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/rfid-agent/rfid-agent/internal/config"
)

// checkStopped reports whether the checks can go on. Beside a running agent, they would take its readers and its login.
func (d *doctor) checkStopped() bool {
	for _, spool := range []string{config.BrokerSpool, config.WebhookSpool} {
		lock := flock.New(filepath.Join(string(d.Config.Agent.DataDir), spool, "lock"), flock.SetFlag(os.O_RDONLY))
		free, err := lock.TryRLock()
		lock.Close()
		switch {
		case errors.Is(err, fs.ErrPermission):
			d.say(failed, "This user may not look into %s. Run doctor as the agent's user, such as with: sudo -u rfid-agent", d.Config.Agent.DataDir)
			return false
		case err == nil && !free:
			d.say(failed, "An agent is running with this data folder. Stop it, such as with: systemctl stop rfid-agent")
			return false
		}
	}
	d.say(passed, "No agent is running with this data folder.")
	return true
}

func (d *doctor) checkDataDir() {
	dir := string(d.Config.Agent.DataDir)
	existing := dir
	for _, err := os.Stat(existing); errors.Is(err, fs.ErrNotExist) && existing != filepath.Dir(existing); _, err = os.Stat(existing) {
		existing = filepath.Dir(existing) // the agent will make the rest
	}
	took, err := timeFsync(existing)
	switch {
	case err != nil:
		d.say(failed, "The data folder %s cannot be written: %v. Give it to the agent's user, or change agent.data_dir.", dir, err)
		return
	case took > d.Config.Spool.SyncInterval:
		d.say(warned, "The data folder %s took %s to store a write, so a power cut can lose more than spool.sync_interval.", dir, brief(took))
	default:
		d.say(passed, "The data folder %s can be written, and stored a write in %s.", dir, brief(took))
	}

	most := d.Config.Spool.MaxSize
	if d.Config.MQTT.Enabled && d.Config.Webhook.URL != "" {
		most *= 2
	}
	free, inMemory, err := diskOf(existing)
	room := fmt.Sprintf("Its disk has %d MiB free, and the spool may grow to %d MiB.", free>>20, most>>20)
	switch {
	case err != nil:
		d.say(skipped, "The free space is not known: %v.", err)
	case inMemory:
		d.say(warned, "The data folder is in memory, so a restart of the machine loses the backlog. Put agent.data_dir on a disk.")
	case free < uint64(most):
		d.say(warned, "%s Lower spool.max_size, or make room.", room)
	default:
		d.say(passed, "%s", room)
	}
}

func timeFsync(dir string) (time.Duration, error) {
	f, err := os.CreateTemp(dir, ".doctor-")
	if err != nil {
		return 0, errors.Unwrap(err) // the file's random name would only confuse
	}
	defer os.Remove(f.Name())
	defer f.Close()
	began := time.Now()
	_, err = f.Write(make([]byte, 4096))
	err = errors.Join(err, f.Sync())
	return time.Since(began), err
}

func (d *doctor) checkClock() {
	const written = 2026 // the year of this code
	now := time.Now().UTC()
	shown := now.Format(time.DateTime) + " UTC"
	switch synced, err := clockIsSynced(); {
	case now.Year() < written:
		d.say(failed, "The clock says %s. Events would carry that time, and certificates would be refused. Turn on NTP.", shown)
	case err != nil:
		d.say(skipped, "The clock says %s. Whether it is kept right is not known: %v.", shown, err)
	case !synced:
		d.say(warned, "The clock says %s, but nothing keeps it right. Turn on NTP, such as with: timedatectl set-ntp true", shown)
	default:
		d.say(passed, "The clock says %s, and is synchronised.", shown)
	}
}

func brief(d time.Duration) time.Duration { return d.Round(10 * time.Microsecond) }
