package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/roipd/roipd/bridge/unit"
	"github.com/roipd/roipd/cmd/roipd/internal/cab"
	"github.com/roipd/roipd/cmd/roipd/internal/files"
	"github.com/roipd/roipd/cmd/roipd/internal/speaker"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack"
)

func unitCommand() *cli.Command {
	return &cli.Command{
		Name: "unit", Usage: "run a vehicle or a desk: voice by data, and by radio when that fails", Before: wantArguments,
		Description: "It runs until Ctrl-C or quit, and takes commands on standard input, one a line:\n\n" + cab.Help,
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "config", Aliases: []string{"c"}, Usage: "the unit's config `FILE`", TakesFile: true},
			&cli.BoolFlag{Name: "check", Usage: "only check the file"},
			&cli.StringFlag{Name: "out", Aliases: []string{"o"}, Usage: "write the calls to this WAV `FILE` instead of the speaker"},
			&cli.StringFlag{Name: "device", Usage: "play on this ALSA `DEVICE`, even with --out"},
			&cli.BoolFlag{Name: "exact", Usage: "record every frame as it was sent: no pause at a hole, no catching up"},
			&cli.StringFlag{Name: "mic", Usage: "record from this ALSA `DEVICE`, or play this .wav in place of a microphone"},
			&cli.BoolFlag{Name: "json", Usage: "print events, and write the log, as JSON"},
			logFlags()[0],
		},
		Action: runUnit,
	}
}

func loadUnit(c *cli.Context) (*configs.UnitFile, error) {
	if c.String("config") == "" {
		return nil, wrongCall(c, "name the unit's config file with -c")
	} else if c.Bool("exact") && (!c.IsSet("out") || c.IsSet("device")) {
		return nil, wrongCall(c, "--exact is for recording: give --out, and no --device")
	}
	file, err := configs.LoadUnit(c.String("config"))
	if problems := (configs.Problems{}); errors.As(err, &problems) {
		if c.Bool("check") && c.Bool("json") {
			return nil, errors.Join(errReported, printResult(c, checked{Problems: problems}, ""))
		}
		_, _ = fmt.Fprintln(c.App.ErrWriter, problems)
		return nil, errReported
	}
	return file, err
}

func checkUnit(c *cli.Context) error {
	file, err := loadUnit(c)
	if err != nil {
		return err
	}
	if err := reportWiring(c, configs.CheckUnitWiring(c.String("config"))); err != nil {
		return err
	}
	return printResult(c, checked{OK: true, Problems: configs.Problems{}}, "%s: ok (unit %d, %s, %s, %s)", c.String("config"), file.ID,
		plural(len(file.TalkGroups), "talk group"), plural(len(file.Paths), "data path"), plural(len(file.Radios), "radio"))
}

func runUnit(c *cli.Context) error {
	if c.Bool("check") {
		return checkUnit(c)
	}
	systemOf(c).ignoreBrokenPipes() // voice goes on when whoever read the events has gone
	log, flush, err := openLog(c)
	if err != nil {
		return err
	}
	defer flush()
	unkeyLeftovers(log)
	file, err := loadUnit(c)
	if err != nil {
		return err
	}
	play, finish, err := openOutputs(c)
	if err != nil {
		return err
	}
	options := file.Options()
	options.Log, options.Network = log, networkOf(c)
	var hasOwnSignal []bool
	for _, radio := range file.Radios {
		hasOwnSignal = append(hasOwnSignal, radio.InService.IsPin() || radio.InService.Type == configs.ServiceByProgram)
	}
	controls, err := cab.Open(options, cab.Options{
		Microphone: c.String("mic"), Exact: c.Bool("exact"), Play: play, HasOwnSignal: hasOwnSignal,
		Show: func(event cab.Event) error { return printResult(c, event, "%s", oneLine(event.String())) },
	})
	if err != nil {
		return errors.Join(err, finish(false))
	}
	stopRadios := rack.StartRadios(file, controls.Unit, log)
	log.Info("unit started", "id", file.ID, "version", version())
	ctx, quit := context.WithCancel(c.Context)
	defer quit()
	go controls.Obey(systemOf(c).stdin(), quit)
	<-ctx.Done()
	controls.Close()
	stopRadios()
	return finish(true)
}

// openOutputs opens the file of --out and the speaker of --device. finish must be called once, and says
// whether the file is to be kept.
func openOutputs(c *cli.Context) (play func(*codec.Samples) error, finish func(keep bool) error, err error) {
	var file *files.VoiceWriter
	var device speaker.Speaker
	if path := c.String("out"); path != "" {
		if file, err = files.CreateVoice(path, codec.L16); err != nil {
			return nil, nil, err
		}
	}
	if file == nil || c.IsSet("device") {
		if device, err = speaker.Open(c.String("device")); err != nil {
			if file != nil {
				file.Discard()
			}
			return nil, nil, err
		}
	}
	play = func(frame *codec.Samples) error {
		if file != nil {
			file.AddSamples(frame)
		}
		if device != nil {
			return device.Play(frame)
		}
		return nil
	}
	return play, func(keep bool) error {
		if device != nil {
			device.Close()
		}
		if file == nil {
			return nil
		}
		defer file.Discard()
		if !keep {
			return nil
		}
		return file.Save()
	}, nil
}

func keyCommand() *cli.Command {
	return &cli.Command{
		Name: "key", Usage: "make the secret of a unit or a site, and print its public key", ArgsUsage: "FILE", Before: wantArguments,
		Description: "If FILE exists, it is left as it is, and the public key of its secret is printed.",
		Flags:       []cli.Flag{jsonFlag()},
		Action: func(c *cli.Context) error {
			secret, err := secretIn(c.Args().First())
			if err != nil {
				return files.About(c.Args().First(), err)
			}
			public := secret.Public().String()
			return printResult(c, map[string]string{"public_key": public}, "%s", public)
		},
	}
}

func secretIn(path string) (unit.Secret, error) {
	const longest = 1 << 10
	if info, err := os.Stat(path); err == nil && (!info.Mode().IsRegular() || info.Size() > longest) {
		return unit.Secret{}, errors.New("it is not a secret key")
	} else if text, err := os.ReadFile(path); err == nil {
		return unit.ParseSecret(string(text))
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return unit.Secret{}, err
	}
	secret := unit.NewSecret()
	_, err = fmt.Fprintln(file, secret.Reveal())
	return secret, errors.Join(err, file.Sync(), file.Close())
}
