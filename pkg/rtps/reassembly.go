package rtps

import (
	"container/list"
	"fmt"
)

// Reassembler holds samples that cannot be delivered yet, within one limit on
// memory: fragments, and for the [Reader]s that share it, samples that came
// early. When full it forgets what has waited longest, which a reliable writer
// then sends again. It needs no timer.
type Reassembler struct {
	maxSample, maxTotal int
	used                int
	order               list.List // of *assembly, the longest untouched first
	loose               assemblies
}

type sampleID struct {
	writer   GUID
	sequence SequenceNumber
}

type assemblies map[sampleID]*assembly

// assembly is one sample, complete when nothing is missing.
type assembly struct {
	data         Data
	fragmentSize uint16
	have         []uint64 // a bit for each fragment
	missing      FragmentNumber

	id    sampleID
	home  assemblies
	cost  int
	place *list.Element
}

// assemblyOverhead is charged for each sample, so that tiny ones are bounded too.
const assemblyOverhead = 384

// NewReassembler returns a Reassembler that refuses samples over maxSample bytes
// and holds about maxTotal bytes at most, but always at least one sample.
func NewReassembler(maxSample, maxTotal int) *Reassembler {
	return &Reassembler{maxSample: maxSample, maxTotal: maxTotal, loose: assemblies{}}
}

// Size returns the bytes that count against the limit now.
func (r *Reassembler) Size() int { return r.used }

// Add takes a DATA or DATA_FRAG that no [Reader] handles, such as SPDP, and
// returns the sample once it is whole. A DATA is returned as it is; a
// reassembled sample is the caller's to keep. Other kinds are ignored.
func (r *Reassembler) Add(s *Submessage) (sample Data, whole bool, err error) {
	switch s.Kind {
	case KindData:
		if err := r.admit(int64(len(s.Data.Payload))); err != nil {
			return Data{}, false, err
		}
		return s.Data, true, nil
	case KindDataFrag:
		id := sampleID{GUID{s.Source.Prefix, s.Writer}, s.DataFrag.Sequence}
		a, err := r.addFragments(r.loose, id, &s.DataFrag)
		if err != nil || a.missing > 0 {
			return Data{}, false, err
		}
		r.release(a)
		return a.data, true, nil
	}
	return Data{}, false, nil
}

func (r *Reassembler) admit(size int64) error {
	if size > int64(r.maxSample) {
		return fmt.Errorf("a sample of %d bytes is %w: the limit is %d", size, ErrTooLarge, r.maxSample)
	}
	return nil
}

// fits reports whether a sample can be held without forgetting another.
func (r *Reassembler) fits(size int64) bool {
	return int64(r.used)+assemblyOverhead+size+size/8 <= int64(r.maxTotal)
}

func (r *Reassembler) addFragments(home assemblies, id sampleID, f *DataFrag) (*assembly, error) {
	if err := r.admit(int64(f.SampleSize)); err != nil {
		return nil, err
	}
	end := f.offset() + int64(len(f.Payload))
	if f.First < 1 || f.FragmentSize == 0 || end > int64(f.SampleSize) ||
		end < int64(f.SampleSize) && len(f.Payload)%int(f.FragmentSize) != 0 {
		return nil, malformed("fragments do not fit their sample")
	}
	a := home[id]
	if a != nil && a.missing == 0 {
		return a, nil
	}
	if a != nil && (a.fragmentSize != f.FragmentSize || len(a.data.Payload) != int(f.SampleSize)) {
		r.release(a) // One of the two is wrong, and only the newer can still be completed.
		a = nil
	}
	if a == nil {
		count := fragmentCount(int(f.SampleSize), f.FragmentSize)
		a = &assembly{
			data:         Data{Sequence: f.Sequence, KeyOnly: f.KeyOnly, Payload: make([]byte, f.SampleSize)},
			fragmentSize: f.FragmentSize, have: make([]uint64, count/64+1), missing: count,
		}
		r.insert(home, id, a)
	}
	r.order.MoveToBack(a.place)
	if len(a.data.InlineQoS.raw) == 0 && len(f.InlineQoS.raw) > 0 {
		a.data.InlineQoS = Data{InlineQoS: f.InlineQoS}.Clone().InlineQoS
		r.charge(a, len(f.InlineQoS.raw))
	}
	copy(a.data.Payload[f.offset():], f.Payload)
	for i := range fragmentCount(len(f.Payload), f.FragmentSize) {
		if n := f.First + i; !a.has(n) {
			a.have[n/64] |= 1 << (n % 64)
			a.missing--
		}
	}
	return a, nil
}

func (a *assembly) has(n FragmentNumber) bool { return a.have[n/64]&(1<<(n%64)) != 0 }

// wanted returns the first of the missing fragments, as many as a set holds.
func (a *assembly) wanted() Set[FragmentNumber] {
	var s Set[FragmentNumber]
	count := fragmentCount(len(a.data.Payload), a.fragmentSize)
	for n := FragmentNumber(1); n <= count; n++ {
		if a.has(n) {
			continue
		}
		if s.Base == 0 {
			s.Base = n
		}
		if !s.Add(n) {
			break
		}
	}
	return s
}

func (r *Reassembler) insert(home assemblies, id sampleID, a *assembly) {
	r.release(home[id])
	a.id, a.home, a.place = id, home, r.order.PushBack(a)
	home[id] = a
	r.charge(a, assemblyOverhead+len(a.data.Payload)+len(a.data.InlineQoS.raw)+8*len(a.have))
}

// charge counts bytes against the limit for a, the newest sample, and makes room for them.
func (r *Reassembler) charge(a *assembly, bytes int) {
	a.cost += bytes
	r.used += bytes
	for r.used > r.maxTotal && r.order.Front() != a.place {
		r.release(r.order.Front().Value.(*assembly))
	}
}

// release forgets a, which may be nil.
func (r *Reassembler) release(a *assembly) {
	if a != nil {
		r.order.Remove(a.place)
		delete(a.home, a.id)
		r.used -= a.cost
	}
}
