package terrace

// Calls counts the pipeline's calls, so that tests can wait for a state and not for a time.
func (c *Client) Calls() (queued, sent int) {
	c.pipeline.mu.Lock()
	defer c.pipeline.mu.Unlock()
	return c.pipeline.queued.Len(), len(c.pipeline.sent)
}

// Target returns where the client would connect to.
func (c *Client) Target() string { return c.sidecar.network + " " + c.sidecar.address }

// WithTraceparent is what each unary call does for tracing, which includes what a pipelined one does.
var WithTraceparent = withTraceparent
