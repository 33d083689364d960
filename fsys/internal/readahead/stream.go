package readahead

const (
	// window is how far ahead of its reader a stream is fetched.
	window = maxFetches * chunkSize

	// slack is how far from a stream's end a read may begin and belong to it.
	// The kernel's own read-ahead arrives on several threads, a little out of order.
	slack = 2 << 20

	// wager is how many bytes may be fetched ahead for each that is read. It
	// bounds the waste when reads only seem to be in order.
	wager = 2
)

// A stream is a series of reads that move forward on the disk.
type stream struct {
	end    int64 // of the furthest read
	ahead  int64 // where the next chunk would begin; never before end
	credit int64 // the bytes that may yet be fetched
}

// streams are those most recently read, the latest first.
type streams [maxChunks * chunkSize / window]stream

// note counts a read towards its stream, or a new one, and returns that.
func (all *streams) note(off, end int64) *stream {
	s, i := stream{end: off}, len(all)-1
	for j, known := range all {
		if known.end-slack <= off && off <= known.end+slack {
			s, i = known, j
			break
		}
	}
	s.end = max(s.end, end)
	s.ahead = max(s.ahead, s.end)
	s.credit = min(s.credit+wager*(end-off), window)
	copy(all[1:], all[:i])
	all[0] = s
	return &all[0]
}

func (s *stream) wantsChunk() bool {
	return s.credit >= chunkSize && s.ahead+chunkSize <= s.end+window
}

func (s *stream) gotChunk() {
	s.ahead += chunkSize
	s.credit -= chunkSize
}
