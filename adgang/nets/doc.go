// Package nets is a client for Nets' Attributtjeneste (Rettighedsstyring), which
// tells a service provider what rights a company has given an employee.
//
// Anything but a clear OK denies: a nil error means that the reply held exactly
// one status, and that it was STATUS_OK.
//
// The service very likely closed with NemID in October 2023, and this client has
// never met it. Nets' document gives the operations, their inputs and the
// statuses, but no XML. So the caller supplies the namespace, and the element
// names are this package's guess:
//
//	<verifyAttribute xmlns="Config.Namespace">
//	  <issuer/> <attributeId/> <subjectSerialNumber/> <value/>
//	</verifyAttribute>
//	<verifyAttributeResponse xmlns="Config.Namespace">
//	  <return> <status>0</status> </return>
//	</verifyAttributeResponse>
//
// getAttribute sends no value and finds one in return. getAttributes sends one
// query element a look-up and expects one return for each, in order.
// publishAttribute and endPublishAttribute send attributeId and cvr.
package nets
