package soap

import (
	"bytes"
	"fmt"
	"mime"
	"regexp"
	"strings"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

var declaredEncoding = regexp.MustCompile(`^<\?xml[^>]*\sencoding\s*=\s*["']([^"']*)["']`)

// toUTF8 believes a byte order mark first, then the Content-Type, then the XML
// declaration, as RFC 7303 orders them.
func toUTF8(data []byte, contentType string) ([]byte, error) {
	if rest, ok := bytes.CutPrefix(data, []byte("\xEF\xBB\xBF")); ok {
		return rest, nil
	}
	_, params, _ := mime.ParseMediaType(contentType)
	charset := params["charset"]
	if bytes.HasPrefix(data, []byte("\xFF\xFE")) || bytes.HasPrefix(data, []byte("\xFE\xFF")) {
		charset = "utf-16"
	} else if match := declaredEncoding.FindSubmatch(data); charset == "" && match != nil {
		charset = string(match[1])
	}
	switch strings.ToLower(charset) {
	case "", "utf-8", "utf8", "us-ascii":
		return data, nil
	case "iso-8859-1", "iso8859-1", "iso_8859-1", "latin1":
		return charmap.ISO8859_1.NewDecoder().Bytes(data)
	case "iso-8859-15":
		return charmap.ISO8859_15.NewDecoder().Bytes(data)
	case "windows-1252", "cp1252":
		return charmap.Windows1252.NewDecoder().Bytes(data)
	case "utf-16", "utf-16be":
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewDecoder().Bytes(data)
	case "utf-16le":
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewDecoder().Bytes(data)
	}
	return nil, fmt.Errorf("the character set %.40q is not supported", charset)
}
