package p25direct

import (
	"encoding/hex"
	"testing"

	"github.com/roipd/roipd/internal/direct"
)

func TestAFrameIsAsOnTheAirAndSurvivesAWrongBit(t *testing.T) {
	const onAir = "5575f5ff77ff2937fa21452aebb30548b3120c70fe7222d05d0ddacc8890310250208896d05dc5000000000002"
	block := newBlock(opAlert, 0, 7100101, 7100001)
	if frame := block.Frame(0x293); hex.EncodeToString(frame[:]) != onAir {
		t.Fatalf("the frame is %x", frame)
	}
	for bit := range 8 * len(Frame{}) {
		frame := block.Frame(0x293)
		if frame[bit/8] ^= 0x80 >> (bit % 8); frame.Block() != block {
			t.Errorf("bit %d is not corrected", bit)
		}
	}
}

func TestWhatARadioSendsIsTurnedRoundForAnother(t *testing.T) {
	for name, c := range map[string]struct {
		in, out Block
		kind    direct.Kind
	}{
		"call alert":     {newBlock(opAlert, 0, 2, 1), newBlock(opAlert, 0, 2, 1), direct.Alert},
		"its answer":     {newBlock(opAcknowledge, 0x1F00, 2, 1), newBlock(opAcknowledge, 0x9F00, 1, 2), direct.AlertAnswer},
		"status":         {newBlock(opStatus, 3, 2, 1), newBlock(opStatus, 3, 2, 1), direct.Status},
		"its receipt":    {newBlock(opAcknowledge, 0x1800, 2, 1), newBlock(opAcknowledge, 0x9800, 1, 2), direct.Response},
		"radio check":    {newBlock(opFunction, 0, 1, 2), newBlock(opFunction, 0, 1, 2), direct.Check},
		"check's answer": {newBlock(opFunction, 0x80, 2, 1), newBlock(opFunction, 0x80, 2, 1), direct.CheckAnswer},
		"remote monitor": {newBlock(opMonitor, 3, 2, 1), newBlock(opMonitor, 3, 1, 2), direct.Monitor},
		"detach":         {newBlock(opFunction, 0x7D, 1, 2), newBlock(opFunction, 0x7D, 1, 2), direct.Command},
	} {
		m, _ := c.in.Read(true, 0)
		if out, ok := compose(&m); m.Kind != c.kind || m.Source != 1 || m.Destination != 2 || !ok || out != c.out {
			t.Errorf("%s: %+v goes out as %x", name, m, out)
		}
	}
}

func TestAnAlarmIsNeverSentAndADenialIsNoAlarm(t *testing.T) {
	alarm, denial := newBlock(opAlarm, 0x0100, 4101, 7), newBlock(opAlarm, 0x9F10, 0, 7)
	m, _ := alarm.Read(false, 7)
	if _, ok := compose(&m); m.Kind != direct.Alarm || m.Detail != "man down" || m.Source != 7 || m.Destination != 4101 || m.IsPrivate || len(m.Replies) > 0 || ok {
		t.Errorf("the alarm is %+v", m)
	}
	if m, _ := denial.Read(false, 0); m.Kind != direct.Refusal || m.Answers != direct.Alert || m.Destination != 7 {
		t.Errorf("the denial is %+v", m)
	}
	if m, _ := denial.Read(true, 0); m.Kind != direct.Alarm {
		t.Errorf("from a radio it is %+v", m)
	}
}

func TestNoCommandIsMadeFromAnotherLinks(t *testing.T) {
	for _, kind := range direct.Stored {
		for _, raw := range []direct.Raw{nil, {1, 3, 12: 0, 13: 0}} {
			if _, ok := compose(&direct.Message{Kind: kind, Raw: raw}); ok && kind.IsRestricted() {
				t.Errorf("%s is made", kind)
			}
		}
	}
}

func FuzzFrame(f *testing.F) {
	seed := new(newBlock(opAlarm, 0, 1, 2)).Frame(1)
	f.Add(seed[:], true)
	f.Fuzz(func(t *testing.T, data []byte, isFromRadio bool) {
		var frame Frame
		copy(frame[:], data)
		block := frame.Block()
		if again := block.Frame(0); again.Block() != block {
			t.Fatalf("%x does not come back", block)
		}
		if m, ok := block.Read(isFromRadio, 0); ok {
			if out, ok := compose(&m); ok && isFromRadio && opcode(out.Opcode()) == opAlarm {
				t.Fatalf("%x from a radio goes out as a denial", block)
			}
		}
	})
}
