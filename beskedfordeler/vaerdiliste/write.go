package vaerdiliste

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
)

// Create makes a list and returns the ID that the service gave it (the
// operation Opret). Values beyond the first chunk are added afterwards. If that
// fails, the ID comes with the error, and [Client.Sync] can finish the job.
func (c *Client) Create(ctx context.Context, list List) (id string, err error) {
	if list.ID != "" {
		return "", invalid("the service chooses a new list's ID: leave it empty, or use Import")
	}
	if err := c.checkList(list); err != nil {
		return "", err
	}
	first, rest := c.firstChunk(list)
	reply, err := c.do(ctx, "Opret", input{content: &first})
	if err != nil {
		return "", err
	}
	if id = normalID(reply.CreatedID); !uuidPattern.MatchString(id) {
		return "", errors.New("vaerdiliste: the list was created, but the reply has no ID: search for its name, then sync it")
	}
	return id, c.Add(ctx, id, rest...)
}

// Import makes a list under the ID that it has (the operation Import). Values
// beyond the first chunk are added afterwards.
func (c *Client) Import(ctx context.Context, list List) error {
	id, err := listID(list.ID)
	if err := cmp.Or(err, c.checkList(list)); err != nil {
		return err
	}
	first, rest := c.firstChunk(list)
	_, err = c.do(ctx, "Import", input{Vaerdiliste: newImportedList(id, first)})
	if err != nil {
		return err
	}
	return c.Add(ctx, id, rest...)
}

// Update sends a list's name, key, note and values anew, all in one request
// (the operation Ret). To rename a list, read it first, so that its values stay.
func (c *Client) Update(ctx context.Context, list List) error {
	id, err := listID(list.ID)
	if err := cmp.Or(err, c.checkList(list)); err != nil {
		return err
	}
	list.Values = distinct(list.Values)
	whole := newContent(list, c.aktoer)
	_, err = c.do(ctx, "Ret", input{IDs: []string{id}, content: &whole})
	return err
}

// Passivate takes a list out of use (the operation Passiver). The note may be empty.
func (c *Client) Passivate(ctx context.Context, id, note string) error {
	return c.retire(ctx, "Passiver", id, note)
}

// Delete deletes a list (the operation Slet). The note may be empty.
func (c *Client) Delete(ctx context.Context, id, note string) error {
	return c.retire(ctx, "Slet", id, note)
}

// Add adds values to a list, in chunks (the operation TilfoejVaerdier).
func (c *Client) Add(ctx context.Context, id string, values ...string) error {
	id, err := listID(id)
	if err := cmp.Or(err, checkNewValues(values)); err != nil {
		return err
	}
	_, err = c.inChunks(ctx, addValues, id, distinct(values))
	return err
}

// Remove removes values from a list, in chunks (the operation FjernVaerdier).
func (c *Client) Remove(ctx context.Context, id string, values ...string) error {
	id, err := listID(id)
	if err := cmp.Or(err, checkValues(values)); err != nil {
		return err
	}
	_, err = c.inChunks(ctx, removeValues, id, distinct(values))
	return err
}

const (
	addValues    = "TilfoejVaerdier"
	removeValues = "FjernVaerdier"
)

// inChunks returns the values whose chunks the service confirmed.
func (c *Client) inChunks(ctx context.Context, operation, id string, values []string) ([]string, error) {
	var confirmed []string
	for chunk := range slices.Chunk(values, c.chunkSize) {
		if _, err := c.do(ctx, operation, input{IDs: []string{id}, Vaerdier: chunk}); err != nil {
			return confirmed, err
		}
		confirmed = append(confirmed, chunk...)
	}
	return confirmed, nil
}

func (c *Client) retire(ctx context.Context, operation, id, note string) error {
	id, err := listID(id)
	if err := cmp.Or(err, checkTexts(note)); err != nil {
		return err
	}
	_, err = c.do(ctx, operation, input{IDs: []string{id}, Note: note})
	return err
}

func (c *Client) checkList(list List) error {
	if c.aktoer == "" {
		return invalid("a list must name its author: set Config.Aktoer to the calling system's UUID")
	}
	if strings.TrimSpace(list.Name) == "" {
		return invalid("a list needs a name")
	}
	return cmp.Or(checkTexts(list.Name, list.Key, list.Note), checkNewValues(list.Values))
}

func (c *Client) firstChunk(list List) (first content, rest []string) {
	values := distinct(list.Values)
	n := min(len(values), c.chunkSize)
	list.Values = values[:n]
	return newContent(list, c.aktoer), values[n:]
}
