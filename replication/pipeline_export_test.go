package replication

// KeptClaims returns how many claims the pipeline holds for its next receipt.
func (p *Pipeline) KeptClaims() int { return len(p.route.Caller.Claims.List) }
