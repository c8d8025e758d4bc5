package wire

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

func frameBytes(tb testing.TB, f Frame) []byte {
	tb.Helper()
	var b bytes.Buffer
	w := bufio.NewWriter(&b)
	WriteFrame(w, f)
	if err := w.Flush(); err != nil {
		tb.Fatal(err)
	}
	return b.Bytes()
}

func TestFrameLayout(t *testing.T) {
	got := frameBytes(t, Frame{Type: FrameMethod, Channel: 258, Payload: BasicAck.Encode().LongLong(7).Bits(false, true)})
	const want = "\x01\x01\x02\x00\x00\x00\x0d" + "\x00\x3c\x00\x50" + "\x00\x00\x00\x00\x00\x00\x00\x07\x02" + "\xce"
	if string(got) != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestBadFrames(t *testing.T) {
	for name, test := range map[string]struct {
		input string
		want  error
	}{
		"over the limit": {"\x01\x00\x00\xff\xff\xff\xff", ErrSyntax},
		"no end marker":  {"\x01\x00\x00\x00\x00\x00\x01ab", ErrSyntax},
		"truncated":      {"\x01\x00\x00\x00\x00\x00\x05ab", io.ErrUnexpectedEOF},
		"nothing":        {"", io.EOF},
	} {
		if _, err := ReadFrame(strings.NewReader(test.input), 4096); !errors.Is(err, test.want) {
			t.Errorf("%s: got %v, want %v", name, err, test.want)
		}
	}
}

func TestBadTables(t *testing.T) {
	deep := Table{}
	for range maxTableDepth {
		deep = Table{"t": deep}
	}
	for want, table := range map[string]Table{
		"nested too deeply":  deep,
		"unknown field type": {"a": Opaque{Type: '?'}},
		"past the end":       {"a": Opaque{Type: 'l', Data: "short"}},
	} {
		d := NewDecoder(Encoder(nil).Table(table))
		if d.Table(); !errors.Is(d.Err(), ErrSyntax) || !strings.Contains(d.Err().Error(), want) {
			t.Errorf("got %v, want %q", d.Err(), want)
		}
	}
}

func FuzzFrame(f *testing.F) {
	f.Add(frameBytes(f, Frame{Type: FrameHeartbeat}))
	f.Add(frameBytes(f, Frame{Type: FrameBody, Channel: 1, Payload: []byte("body")}))
	f.Fuzz(func(t *testing.T, data []byte) {
		frame, err := ReadFrame(bytes.NewReader(data), 4096)
		if err == nil && !bytes.HasPrefix(data, frameBytes(t, frame)) {
			t.Errorf("%q was read as %+v", data, frame)
		}
	})
}

func FuzzHeader(f *testing.F) {
	f.Add(Header{}.Encode())
	f.Add(Header{BodySize: 9, CorrelationID: "c", ReplyTo: "r", MessageID: "m", Headers: Table{
		"s": String("text"), "n": Table{"b": Bool(true)}, "i": Opaque{Type: 'I', Data: "1234"}, "v": Opaque{Type: 'V'},
	}}.Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		first, err := DecodeHeader(data)
		if err != nil {
			if !errors.Is(err, ErrSyntax) {
				t.Errorf("%v does not wrap ErrSyntax", err)
			}
			return
		}
		second, err := DecodeHeader(first.Encode())
		if diff := cmp.Diff(first, second, cmpopts.EquateEmpty()); err != nil || diff != "" {
			t.Errorf("after a round trip: %v\n%s", err, diff)
		}
	})
}
