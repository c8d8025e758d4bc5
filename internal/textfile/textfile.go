// Package textfile reads small files as editors, shells and vaults leave them.
// It guesses at encodings, which package charset, for messages, never does.
package textfile

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"io"
	"os"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// MaxBytes is far more than any token, key or bundle of certificates needs.
const MaxBytes = 1 << 20

// Read returns the content of a file of at most [MaxBytes].
func Read(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, MaxBytes+1))
	if err != nil {
		return nil, err
	}
	if len(data) > MaxBytes {
		return nil, fmt.Errorf("%s is larger than 1 MiB, so it is hardly the right file", path)
	}
	return data, nil
}

// UTF8 removes a byte-order mark and converts UTF-16 and UTF-32. All else is
// returned as it is.
func UTF8(data []byte) []byte {
	if wide := wideEncoding(data); wide != nil {
		data, _ = wide.NewDecoder().Bytes(data) // never fails: bad input becomes U+FFFD
	}
	return bytes.TrimLeft(data, "\uFEFF")
}

// wideEncoding goes by the byte-order mark, or else by the zero bytes of a first character in ASCII.
func wideEncoding(data []byte) encoding.Encoding {
	if len(data) < 2 {
		return nil
	}
	little := data[1] == 0 || data[0] == 0xFF && data[1] == 0xFE
	switch {
	case data[0] == 0 && data[1] == 0:
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case data[0] == 0, data[0] == 0xFE && data[1] == 0xFF:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case little && bytes.HasPrefix(data[2:], []byte{0, 0}):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case little:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	return nil
}

// Base64 decodes text in either alphabet, wrapped or not, padded or not.
func Base64(text []byte) ([]byte, bool) {
	text = bytes.TrimRight(bytes.Join(bytes.Fields(text), nil), "=")
	encoding := base64.RawStdEncoding
	if bytes.ContainsAny(text, "-_") {
		encoding = base64.RawURLEncoding
	}
	data, err := encoding.AppendDecode(nil, text)
	return data, err == nil && len(data) > 0
}
