package route

import (
	"context"
	"slices"

	"github.com/ramkeep/ramkeep/replication/internal/master"
)

// maxKeptClaims bounds the claims of a pipeline with async durability. Such a pipeline keeps a claim
// for each term of each zone that it has used, in case its caller asks for durability later.
const maxKeptClaims = 1024

// shedClaims empties the pipeline's claims by waiting for them. Nearly all were committed long ago.
// If one has failed, [Pipeline.TakeClaims] reports that.
func (p *Pipeline) shedClaims(ctx context.Context) {
	open := slices.DeleteFunc(slices.Clone(p.Caller.Claims.List), func(c master.Claim) bool { return c.Settled() })
	if len(open) > 0 && p.lost == nil {
		err := p.Wait(ctx, open)
		if err != nil && ctx.Err() != nil {
			return // The next call tries again.
		}
		p.lost = err
	}
	p.Caller.Claims = master.Claims{}
}

// TakeClaims returns the claims of the calls since it was last called. An error says that some of
// those calls' claims have failed already.
func (p *Pipeline) TakeClaims() (master.Claims, error) {
	claims, lost := p.Caller.Claims, p.lost
	p.Caller.Claims, p.lost = master.Claims{}, nil
	return claims, lost
}
