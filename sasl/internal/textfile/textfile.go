// Package textfile reads small files as editors, shells and vaults leave them.
package textfile

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"io"
	"os"

	"golang.org/x/text/encoding/unicode"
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

// UTF8 removes a byte-order mark and converts UTF-16, which it knows by the
// mark or by a first character in ASCII. All else is returned as it is.
func UTF8(data []byte) []byte {
	if len(data) >= 2 {
		little := data[0] == 0xFF && data[1] == 0xFE || data[0] != 0 && data[1] == 0
		big := data[0] == 0xFE && data[1] == 0xFF || data[0] == 0 && data[1] != 0
		if little || big {
			order := unicode.BigEndian
			if little {
				order = unicode.LittleEndian
			}
			if text, err := unicode.UTF16(order, unicode.IgnoreBOM).NewDecoder().Bytes(data); err == nil {
				data = text
			}
		}
	}
	return bytes.TrimLeft(data, "\uFEFF")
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
