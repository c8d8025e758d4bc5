package kuvert

func (r *reader) signature() Element { return r.element() }
