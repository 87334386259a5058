package app

import (
	"github.com/ttir-dds/ttir/internal/agent/appenv"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/sdpbridge"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// ParticipantRecord returns the tree's record of an announcement.
func ParticipantRecord(d *rtps.ParticipantData, payload []byte) topictree.Participant {
	return topictree.Participant{
		Prefix: d.Prefix, Domain: d.Domain, Tag: d.DomainTag, Vendor: d.Vendor, Version: d.Version, Secure: d.Secure, Data: payload,
	}
}

// EndpointRecord returns the tree's record of an SEDP sample.
func EndpointRecord(d *rtps.EndpointData, payload []byte) topictree.Endpoint {
	return topictree.Endpoint{GUID: d.GUID, Role: d.Role, Topic: d.Topic, Type: d.Type, Partitions: d.Partitions, Data: payload}
}

// Header returns the one that a participant's messages have.
func Header(p topictree.Participant) rtps.Header {
	return rtps.Header{Version: p.Version, Vendor: p.Vendor, Prefix: p.Prefix}
}

// Announcement returns a record as its application announced it.
func Announcement(p topictree.Participant) sdpbridge.Announcement {
	return sdpbridge.Announcement{Header: Header(p), Data: reach.Strip(p.Data)}
}

// Parsed returns a record's announcement, which is empty if it cannot be read.
func Parsed(record topictree.Participant) rtps.ParticipantData {
	d, _ := rtps.ParseParticipant(record.Data)
	d.Domain, d.Vendor, d.Version = record.Domain, record.Vendor, record.Version
	return d
}

// Adoptable reports whether a participant's matches rest on its agent. Stock and DDS Security participants keep their own.
func Adoptable(p topictree.Participant) bool { return !p.External && !p.Secure }

// IsClient reports whether a record is that of a Discovery Server's client.
func IsClient(p topictree.Participant) bool { return p.External && reach.IsClient(p.Data) }

// MarksOf reads the marks that the agent's settings left in a record.
func MarksOf(record topictree.Participant) appenv.Marks { return appenv.MarksOf(new(Parsed(record))) }
