package rtps

// The bits in the last byte of the status info (RTPS 9.6.3.9).
const (
	statusDisposed     = 0x01
	statusUnregistered = 0x02
)

// Disposal returns the SPDP or SEDP sample that withdraws a participant or an
// endpoint. It names key twice, because Fast DDS sends and expects a key hash
// and Cyclone DDS a serialized key.
func Disposal(sequence SequenceNumber, key GUID) Data {
	w := ParameterWriter{enc: encoder{buf: make([]byte, 0, 64)}}
	w.guid(pidKeyHash, key)
	w.Raw(pidStatusInfo, []byte{0, 0, 0, statusDisposed | statusUnregistered})
	w.Raw(pidSentinel, nil)
	split := len(w.enc.buf)

	w.enc.bytes(0, encapsulationPLCDRLE, 0, 0)
	if key.IsParticipant() {
		w.guid(pidParticipantGUID, key)
	} else {
		w.guid(pidEndpointGUID, key)
	}
	w.Raw(pidSentinel, nil)
	return Data{
		Sequence:  sequence,
		InlineQoS: ParameterList{raw: w.enc.buf[:split:split]},
		Payload:   w.enc.buf[split:],
		KeyOnly:   true,
	}
}

// Disposed reports whether d disposes or unregisters its instance. For
// discovery the two mean the same: the entity is gone.
func (d Data) Disposed() bool {
	status, _ := d.InlineQoS.Get(pidStatusInfo)
	return len(status) >= 4 && status[3]&(statusDisposed|statusUnregistered) != 0
}

// Key returns the participant or endpoint that an SPDP or SEDP sample is about,
// from its payload or else its key hash, and false if it has neither.
func (d Data) Key() (GUID, bool) {
	var value []byte
	if l, err := ParseParameters(d.Payload); err == nil {
		if value, _ = l.Get(pidEndpointGUID); value == nil {
			value, _ = l.Get(pidParticipantGUID)
		}
	} else if d.KeyOnly && len(d.Payload) >= encapsulationSize && d.Payload[1] <= encapsulationCDRLE {
		value = d.Payload[encapsulationSize:]
	}
	if value == nil {
		value, _ = d.InlineQoS.Get(pidKeyHash)
	}
	dec := decoder{rest: value}
	if key := dec.guid(); !dec.bad {
		return key, true
	}
	return GUID{}, false
}
