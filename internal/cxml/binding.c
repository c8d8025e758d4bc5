//go:build libxml2

#include <string.h>
#include <libxml/parser.h>
#include <libxml/xmlerror.h>
#include <libxml/xmlIO.h>
#include "binding.h"
#ifdef __GLIBC__
#include <malloc.h>
#endif

#if LIBXML_VERSION >= 21200
typedef const xmlError *error_ptr;
#else
typedef xmlError *error_ptr;
#endif

void cxml_init(void) {
	xmlInitParser();
	// Schemas have no switch of their own for the network.
	xmlSetExternalEntityLoader(xmlNoNetExternalEntityLoader);
}

static long place_of(xmlNodePtr target) {
	if (target->type != XML_ELEMENT_NODE) target = target->parent;
	if (target == NULL) return -1;
	long place = 0;
	xmlNodePtr root = xmlDocGetRootElement(target->doc), node = root;
	for (; node != target; place++) {
		xmlNodePtr next = xmlFirstElementChild(node);
		for (; next == NULL && node != root; node = node->parent) next = xmlNextElementSibling(node);
		if (next == NULL) return -1;
		node = next;
	}
	return place;
}

static int counts(error_ptr e) {
	// A file that is missing only makes libxml2 warn, and validate less.
	if (e->code == XML_SCHEMAP_WARN_UNLOCATED_SCHEMA) return 1;
	// These are reported as errors, but leave the document well-formed.
	if (e->code == XML_WAR_NS_URI || e->domain == XML_FROM_VALID || e->domain == XML_FROM_DTD) return 0;
	return e->level >= XML_ERR_ERROR;
}

static void keep_first(void *data, error_ptr e) {
	fault *f = data;
	if (f->code != 0 || !counts(e)) return;
	f->code = e->code;
	f->line = e->line;
	f->element = e->domain == XML_FROM_SCHEMASV && e->node ? place_of(e->node) : -1;
	f->message = e->message ? strdup(e->message) : NULL;
	f->file = e->file ? strdup(e->file) : NULL;
}

// The handler is the thread's own, and a goroutine keeps its thread for one call.
static void collect(fault *f) { xmlSetStructuredErrorFunc(f, f ? keep_first : NULL); }

xmlSchemaPtr cxml_load(const char *path, fault *f) {
	xmlSchemaParserCtxtPtr ctxt = xmlSchemaNewParserCtxt(path);
	if (ctxt == NULL) return NULL;
	collect(f);
	xmlSchemaSetParserStructuredErrors(ctxt, keep_first, f);
	xmlSchemaPtr schema = xmlSchemaParse(ctxt);
	xmlSchemaFreeParserCtxt(ctxt);
	collect(NULL);
	if (schema != NULL && f->code != 0) {
		xmlSchemaFree(schema);
		return NULL;
	}
	return schema;
}

xmlDocPtr cxml_parse(const char *data, int size, fault *f) {
	// Without NOENT and DTDLOAD nothing is expanded or loaded. HUGE allows text over 10 MB.
	collect(f);
	xmlDocPtr doc = xmlReadMemory(data, size, NULL, NULL, XML_PARSE_NONET | XML_PARSE_HUGE | XML_PARSE_COMPACT);
	collect(NULL);
	if (doc != NULL && f->code != 0) {
		xmlFreeDoc(doc);
		return NULL;
	}
	return doc;
}

int cxml_validate(xmlSchemaPtr schema, xmlDocPtr doc, int first_child, fault *f) {
	xmlSchemaValidCtxtPtr ctxt = xmlSchemaNewValidCtxt(schema);
	if (ctxt == NULL) return -1;
	collect(f);
	xmlSchemaSetValidStructuredErrors(ctxt, keep_first, f);
	int result = first_child
		? xmlSchemaValidateOneElement(ctxt, xmlFirstElementChild(xmlDocGetRootElement(doc)))
		: xmlSchemaValidateDoc(ctxt, doc);
	xmlSchemaFreeValidCtxt(ctxt);
	collect(NULL);
	return result;
}

void *cxml_serialize(xmlDocPtr doc, int *size) {
	xmlChar *text = NULL;
	xmlDocDumpMemoryEnc(doc, &text, size, "UTF-8");
	return text;
}

void cxml_free(void *text) { xmlFree(text); }

long long cxml_heap_in_use(void) {
#if defined(__GLIBC__) && (__GLIBC__ > 2 || __GLIBC_MINOR__ >= 33)
	struct mallinfo2 info = mallinfo2();
	return info.uordblks + info.hblkhd;
#else
	return -1;
#endif
}
