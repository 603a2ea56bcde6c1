package server

// replyOK and replyInt answer for a call, unless it has failed.
func (s *session) replyOK(err error) error {
	s.reply.Status("OK")
	return err
}

func (s *session) replyInt(n int, err error) error {
	s.reply.Int(int64(n))
	return err
}

func (s *session) replyFlag(set bool, err error) error {
	s.reply.Flag(set)
	return err
}

func (s *session) replyValue(value []byte, found bool) {
	if found {
		s.reply.Bulk(value)
	} else {
		s.reply.Null(s.version)
	}
}

// replyStored is replyValue for a value that may be large. It fails with errNoRoom if the reply must wait.
func (s *session) replyStored(value []byte, found bool) error {
	err := s.roomFor(len(value))
	if err == nil {
		s.replyValue(value, found)
	}
	return err
}

// replyText and replyNumber write one entry of a map.
func (s *session) replyText(key, value string) {
	s.reply.BulkString(key)
	s.reply.BulkString(value)
}

func (s *session) replyNumber(key string, value int64) {
	s.reply.BulkString(key)
	s.reply.Int(value)
}

func (s *session) tooLarge(advice string) error {
	return errorf("TOOLARGE the reply would be over %d bytes; %s", s.limits.replySize, advice)
}
