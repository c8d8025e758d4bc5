#include <stdlib.h>
#include <libxml/xmlschemas.h>

// fault is the first error of one call. The caller frees message and file.
typedef struct {
	int code, line;
	long element; // the place in document order, from 0, or -1
	char *message, *file;
} fault;

void cxml_init(void);
xmlSchemaPtr cxml_load(const char *path, fault *f);
xmlDocPtr cxml_parse(const char *data, int size, fault *f);
int cxml_validate(xmlSchemaPtr schema, xmlDocPtr doc, int first_child, fault *f);
void *cxml_serialize(xmlDocPtr doc, int *size);
void cxml_free(void *text);
long long cxml_heap_in_use(void);
