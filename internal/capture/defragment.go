package capture

import (
	"slices"
	"time"
)

const (
	maxDatagram = 1 << 16
	// maxPartials bounds the datagrams being reassembled, and with it the memory: 16 MiB.
	maxPartials = 256
	// fragmentTimeout keeps a leftover from joining a later datagram with the same IP number.
	fragmentTimeout = 30 * time.Second
)

// partial is a datagram of which some fragments have been seen.
type partial struct {
	id      datagramID
	started time.Time
	rtps    bool // its first fragment was seen, and is of an RTPS message
	size    int  // 0 until the last fragment is seen
	have    [maxDatagram / 8 / 64]uint64
	units   int // of 8 bytes, set in have
	data    [maxDatagram]byte
}

// defragmenter reassembles IP fragments, in any order and with repeats.
type defragmenter struct {
	partials []*partial // oldest first
	spare    []*partial
	dropped  int // RTPS messages that were given up
}

// incomplete counts the RTPS messages that were begun and never completed.
func (d *defragmenter) incomplete() int {
	n := d.dropped
	for _, p := range d.partials {
		if p.rtps {
			n++
		}
	}
	return n
}

// add returns the datagram that s completes, or nil. It is valid until the next call.
func (d *defragmenter) add(now time.Time, s segment) []byte {
	if s.offset == 0 && !s.more {
		return s.data
	}
	end := s.offset + len(s.data)
	if s.cut || end > maxDatagram || s.more && end%8 != 0 {
		return nil
	}
	i := slices.IndexFunc(d.partials, func(p *partial) bool { return p.id == s.id })
	if i >= 0 && now.Sub(d.partials[i].started).Abs() > fragmentTimeout {
		d.drop(i)
		i = -1
	}
	if i < 0 {
		i = d.start(now, s.id)
	}
	p := d.partials[i]
	p.rtps = p.rtps || s.offset == 0 && holdsRTPS(s.data)
	copy(p.data[s.offset:], s.data)
	for unit := s.offset / 8; unit < (end+7)/8; unit++ {
		if bit := uint64(1) << (unit % 64); p.have[unit/64]&bit == 0 {
			p.have[unit/64] |= bit
			p.units++
		}
	}
	if !s.more {
		p.size = end
	}
	if p.size == 0 || p.units != (p.size+7)/8 {
		return nil
	}
	d.remove(i)
	return p.data[:p.size]
}

func (d *defragmenter) start(now time.Time, id datagramID) int {
	if len(d.partials) == maxPartials {
		d.drop(0)
	}
	if len(d.spare) == 0 {
		d.spare = append(d.spare, new(partial))
	}
	p := d.spare[len(d.spare)-1]
	p.id, p.started, p.rtps, p.size, p.units = id, now, false, 0, 0
	clear(p.have[:])
	d.spare, d.partials = d.spare[:len(d.spare)-1], append(d.partials, p)
	return len(d.partials) - 1
}

func (d *defragmenter) drop(i int) {
	if d.partials[i].rtps {
		d.dropped++
	}
	d.remove(i)
}

func (d *defragmenter) remove(i int) {
	d.spare = append(d.spare, d.partials[i])
	d.partials = slices.Delete(d.partials, i, i+1)
}
