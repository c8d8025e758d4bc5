package vaerdiliste

import (
	"cmp"
	"context"
	"fmt"
	"slices"
)

// Read returns a list as it is now (the operation Laes).
func (c *Client) Read(ctx context.Context, id string) (List, error) {
	id, err := listID(id)
	if err != nil {
		return List{}, err
	}
	reply, err := c.do(ctx, "Laes", input{IDs: []string{id}})
	if err != nil {
		return List{}, err
	}
	if len(reply.Results) == 0 {
		return List{}, fmt.Errorf("%w: %s", ErrNotFound, id)
	}
	list, err := reply.Results[0].list()
	if err != nil {
		return List{}, err
	}
	if list.ID = cmp.Or(list.ID, id); list.ID != id {
		return List{}, fmt.Errorf("vaerdiliste: asked for list %s, but the service answered with %v", id, list)
	}
	return list, nil
}

// ReadMany returns several lists, in the order asked for (the operation List).
// One that cannot be read fails the call.
func (c *Client) ReadMany(ctx context.Context, ids ...string) ([]List, error) {
	if len(ids) == 0 {
		return nil, nil
	}
	ids = slices.Clone(ids)
	for i := range ids {
		var err error
		if ids[i], err = listID(ids[i]); err != nil {
			return nil, err
		}
	}
	reply, err := c.do(ctx, "List", input{IDs: distinct(ids)})
	if err != nil {
		return nil, err
	}
	byID := make(map[string]List)
	for _, result := range reply.Results {
		if list, err := result.list(); err == nil {
			byID[list.ID] = list
		}
	}
	lists := make([]List, len(ids))
	for i, id := range ids {
		// A result need not carry its ID, and the schema promises no order, so
		// whatever cannot be matched is asked for by itself.
		var matched bool
		if lists[i], matched = byID[id]; !matched {
			if lists[i], err = c.Read(ctx, id); err != nil {
				return nil, err
			}
		}
	}
	return lists, nil
}

// Query selects lists. The zero Query selects all that the service will show.
type Query struct {
	Name       string
	Key        string
	Values     []string // the schema allows these only together with a Name
	Livscyklus Livscyklus

	Offset int // FoersteResultatReference
	Limit  int // MaksimalAntalKvantitet; zero leaves it to the service
}

// Search returns the IDs of the lists that match (the operation Soeg).
func (c *Client) Search(ctx context.Context, query Query) ([]string, error) {
	if err := query.validate(); err != nil {
		return nil, err
	}
	reply, err := c.do(ctx, "Soeg", input{
		Offset: query.Offset, Limit: query.Limit, SoegObjekt: query.objekt(),
	})
	if err != nil {
		return nil, err
	}
	for i, id := range reply.FoundIDs {
		reply.FoundIDs[i] = normalID(id)
	}
	return reply.FoundIDs, nil
}

func (q Query) validate() error {
	switch {
	case q.Offset < 0 || q.Limit < 0:
		return invalid("Query.Offset and Limit cannot be negative")
	case len(q.Values) > 0 && q.Name == "":
		return invalid("a search by value also needs the list's name")
	case !slices.Contains([]Livscyklus{"", Opstaaet, Importeret, Rettet, Passiveret, Slettet}, q.Livscyklus):
		return invalid("Query.Livscyklus must be Opstaaet, Importeret, Rettet, Passiveret or Slettet")
	}
	return cmp.Or(checkTexts(q.Name, q.Key), checkValues(q.Values))
}

func (q Query) objekt() *soegObjekt {
	var objekt soegObjekt
	if q.Livscyklus != "" {
		objekt.Registrering = &soegRegistrering{q.Livscyklus}
	}
	if q.Name != "" || q.Key != "" {
		objekt.Egenskab = &soegEgenskab{Key: q.Key}
	}
	if q.Name != "" {
		objekt.Egenskab.Elements = &elements{Navn: q.Name, Vaerdi: q.Values}
	}
	return &objekt
}
