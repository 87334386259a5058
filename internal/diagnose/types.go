package diagnose

import (
	"bytes"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

func (j *judge) types() {
	t := typePair{w: j.w, r: j.r, offered: readTypeHashes(j.w.TypeInformation), requested: readTypeHashes(j.r.TypeInformation)}
	outcome, advice := t.answerOf(j.w)
	if byReader, why := t.answerOf(j.r); worst(outcome, byReader) != outcome {
		outcome, advice = byReader, why
	}
	if outcome != Compatible {
		j.add(CauseType, outcome, quoted(j.w.Type), quoted(j.r.Type), advice)
	}
	if offered, requested := keyedness(j.w.GUID.Entity), keyedness(j.r.GUID.Entity); offered != requested {
		j.add(CauseKey, Incompatible, offered, requested, oneDefinition)
	}
}

const oneDefinition = "build both from one definition of the type"

func keyedness(entity rtps.EntityID) string {
	if kind := entity & 0x3f; kind == 0x02 || kind == 0x07 {
		return "a keyed type"
	}
	return "a type without a key"
}

// typePair has each library's rule for types. Each returns its outcome, with advice unless that is Compatible.
type typePair struct {
	w, r               *Side
	offered, requested typeHashes
}

func (t *typePair) answerOf(by *Side) (Outcome, string) {
	own, other, theirs := t.offered, t.r, t.requested
	if by == t.r {
		own, other, theirs = t.requested, t.w, t.offered
	}
	garbled := len(other.TypeInformation) > 0 && !theirs.exist()
	switch {
	case by.Vendor != rtps.VendorFastDDS && by.Vendor != other.Vendor && garbled:
		return Undecided, by.library() + " may drop an endpoint whose type is described in a form that is not standard"
	case by.Vendor != rtps.VendorFastDDS:
		return t.byXTypes()
	case by.Release.major >= 3 || own.exist():
		return t.byFastDDS3(other.Vendor, garbled)
	case by.Release.major == 2:
		return t.byFastDDS2(by)
	}
	older, advice := t.byFastDDS2(by)
	newer, why := t.byFastDDS3(other.Vendor, garbled)
	if older == Compatible {
		advice = why
	}
	return either(older, newer), advice
}

// byXTypes follows XTypes 7.6.3.4, as Cyclone DDS does: if both sides describe their types, those decide, and otherwise the names.
func (t *typePair) byXTypes() (Outcome, string) {
	hashed := t.offered.exist() && t.requested.exist()
	switch {
	case hashed && t.offered.minimal.is(t.requested.minimal):
		return Compatible, ""
	case hashed && t.r.QoS.ExactType:
		return Incompatible, "their XTypes descriptions differ and the reader disallows type coercion, so allow that, or " + oneDefinition
	case hashed || t.describedDifferently():
		return Undecided, assignable
	case t.w.Vendor == vendorConnext && t.r.Vendor == vendorConnext && (t.w.Type != t.r.Type || t.r.QoS.ValidateType):
		return Undecided, "RTI Connext compares descriptions of its own, so " + onlyIfAssignable
	case t.r.QoS.ValidateType && !t.bothDescribed():
		return Incompatible, unvalidated
	}
	return t.byName()
}

const (
	onlyIfAssignable = "they match only if the reader's type is assignable from the writer's"
	assignable       = "their XTypes descriptions differ, so " + onlyIfAssignable
	unvalidated      = "the reader forces type validation, which needs an XTypes description on both sides"
)

// byFastDDS3 demands equal hashes, but ignores those of other vendors, and the reader's wishes.
func (t *typePair) byFastDDS3(other rtps.VendorID, garbled bool) (Outcome, string) {
	switch {
	case other != rtps.VendorFastDDS:
	case garbled:
		return Undecided, "Fast DDS 3 may drop an endpoint whose type is described as Fast DDS 2 does it"
	case t.offered.minimal.is(t.requested.minimal) || t.offered.complete.is(t.requested.complete):
		return Compatible, ""
	case t.offered.exist() && t.requested.exist():
		return Incompatible, "their XTypes descriptions differ, which Fast DDS 3 refuses even for assignable types, so " + oneDefinition
	}
	return t.byName()
}

// byFastDDS2 compares descriptions of its own, which only a program that registers them announces.
func (t *typePair) byFastDDS2(by *Side) (Outcome, string) {
	switch {
	case t.describedDifferently():
		return Undecided, "their descriptions differ, so they match only if " + by.library() + " finds the two types the same"
	case t.bothDescribed():
		return Compatible, ""
	case t.r.QoS.ValidateType:
		return Incompatible, unvalidated
	}
	return t.byName()
}

func (t *typePair) byName() (Outcome, string) {
	return acceptsIf(t.w.Type == t.r.Type), "use one type name"
}

// descriptions returns the two sides' descriptions in a form that both have, if there is one.
func (t *typePair) descriptions() (offered, requested []byte) {
	if len(t.w.TypeInformation) > 0 && len(t.r.TypeInformation) > 0 {
		return t.w.TypeInformation, t.r.TypeInformation
	}
	return t.w.TypeObject, t.r.TypeObject
}

func (t *typePair) bothDescribed() bool {
	offered, requested := t.descriptions()
	return len(offered) > 0 && len(requested) > 0
}

func (t *typePair) describedDifferently() bool {
	return t.bothDescribed() && !bytes.Equal(t.descriptions())
}
