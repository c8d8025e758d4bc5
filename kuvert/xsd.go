package kuvert

import (
	"embed"
	"io/fs"
)

//go:embed xsd/*.xsd
var xsdFiles embed.FS

// XSD returns the schema that [Decode] enforces, as files for other tools:
// kuvert.xsd for a bare message, modtag.xsd for either root, and those that
// they import. [os.CopyFS] writes them to a folder.
func XSD() fs.FS {
	files, _ := fs.Sub(xsdFiles, "xsd") // Only a bad name fails.
	return files
}
