package resp

// remainder is what has yet to arrive of a request that is being skipped.
type remainder struct {
	// bytes belong to the current argument, and so many arguments follow it.
	bytes, arguments int64
}

func (r remainder) empty() bool { return r == remainder{} }

// Skip makes the reader pass over the rest of the current request without keeping it, and reports
// whether it can. It can after [ErrNoRoom], and after a [ProtocolError] that is only about a limit,
// unless the request is an inline command.
func (r *RequestReader) Skip() bool {
	if r.malformed || r.Small || r.missing == 0 {
		return false
	}
	r.skipping = remainder{arguments: int64(r.missing)}
	r.start += r.parsed
	r.parsed, r.missing, r.needed, r.spans = 0, 0, 0, r.spans[:0]
	return true
}

// skip passes over as much of the remainder as has arrived.
func (r *RequestReader) skip() error {
	for left := &r.skipping; !left.empty() && r.start < len(r.buf); {
		rest := r.buf[r.start:]
		if left.bytes > 0 {
			n := min(left.bytes, int64(len(rest)))
			r.start, left.bytes = r.start+int(n), left.bytes-n
			continue
		}
		length, size, err := r.parseBulkHeader(rest)
		if size == 0 {
			return err
		}
		r.start += size
		left.bytes, left.arguments = length+int64(len(crlf)), left.arguments-1
	}
	return nil
}
