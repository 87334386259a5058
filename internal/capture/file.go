package capture

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"time"
)

// ErrNotCapture marks input that is neither pcap nor pcapng.
var ErrNotCapture = errors.New("not a pcap or pcapng capture")

// errDamaged marks a file that cannot be read beyond some point.
var errDamaged = errors.New("the file is damaged")

// maxFrame is the most that is kept of a frame. No UDP datagram needs more.
const maxFrame = 1<<16 + 256

// frame is one captured packet. Its data is valid until the next is read.
type frame struct {
	time time.Time
	link uint16
	data []byte
}

// frameReader returns io.EOF at a clean end, and io.ErrUnexpectedEOF within a record.
type frameReader interface {
	next() (frame, error)
}

// The first four bytes of each format, read big-endian.
const (
	magicPcap       = 0xa1b2c3d4
	magicPcapNano   = 0xa1b23c4d
	magicSection    = 0x0a0d0d0a
	magicByteOrder  = 0x1a2b3c4d
	magicGzipPrefix = "\x1f\x8b"
)

func openFrames(r io.Reader) (frameReader, error) {
	in := bufio.NewReaderSize(r, 1<<16)
	if start, _ := in.Peek(2); string(start) == magicGzipPrefix {
		unzipped, err := gzip.NewReader(in)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrNotCapture, err)
		}
		in = bufio.NewReaderSize(unzipped, 1<<16)
	}
	start, err := in.Peek(4)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, fmt.Errorf("%w: it has only %d bytes", ErrNotCapture, len(start))
	} else if err != nil {
		return nil, err
	}
	s := stream{in: in, buf: make([]byte, maxFrame)}
	for _, s.order = range byteOrders {
		switch s.order.Uint32(start) {
		case magicSection:
			return &pcapng{stream: s}, nil
		case magicPcap:
			return &pcap{stream: s, tick: time.Microsecond}, nil
		case magicPcapNano:
			return &pcap{stream: s, tick: time.Nanosecond}, nil
		}
	}
	return nil, fmt.Errorf("%w: it starts with %q", ErrNotCapture, start)
}

var byteOrders = []binary.ByteOrder{binary.LittleEndian, binary.BigEndian}

// stream reads records of any claimed length through one buffer.
type stream struct {
	in    *bufio.Reader
	order binary.ByteOrder
	buf   []byte
}

// start fills a record's header, or returns io.EOF if there is no more.
func (s *stream) start(header []byte) error {
	_, err := io.ReadFull(s.in, header)
	return err
}

// body consumes size bytes and returns as many of them as the buffer holds.
func (s *stream) body(size uint32) ([]byte, error) {
	kept := s.buf[:min(size, uint32(len(s.buf)))]
	_, err := io.ReadFull(s.in, kept)
	if rest := int64(size) - int64(len(kept)); err == nil && rest > 0 {
		_, err = io.CopyN(io.Discard, s.in, rest)
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return kept, err
}

// pcap reads the classic format: a file header, then a header before each frame.
type pcap struct {
	stream
	tick    time.Duration
	link    uint16
	started bool
	header  [16]byte
}

func (p *pcap) next() (frame, error) {
	if !p.started {
		header, err := p.body(24)
		if err != nil {
			return frame{}, err
		}
		p.link, p.started = uint16(p.order.Uint32(header[20:])), true
	}
	h := p.header[:]
	if err := p.start(h); err != nil {
		return frame{}, err
	}
	size := p.order.Uint32(h[8:])
	if size > 1<<27 {
		return frame{}, fmt.Errorf("%w: a packet claims %d bytes", errDamaged, size)
	}
	data, err := p.body(size)
	return frame{time.Unix(int64(p.order.Uint32(h)), int64(p.order.Uint32(h[4:]))*int64(p.tick)), p.link, data}, err
}

// pcapng reads the block format, in which each section has its own byte order and interfaces.
type pcapng struct {
	stream
	interfaces []captureInterface
	last       time.Time // for simple packet blocks, which have no time
	header     [8]byte
}

type captureInterface struct {
	link           uint16
	ticksPerSecond float64
}

const (
	blockInterface      = 1
	blockObsoletePacket = 2
	blockSimplePacket   = 3
	blockEnhancedPacket = 6
	optionResolution    = 9
	maxInterfaces       = 1 << 16
)

func (p *pcapng) next() (frame, error) {
	for {
		kind, body, err := p.block()
		switch {
		case err != nil:
			return frame{}, err
		case kind == blockInterface && len(body) >= 8 && len(p.interfaces) < maxInterfaces:
			p.interfaces = append(p.interfaces, captureInterface{p.order.Uint16(body), p.resolution(body[8:])})
		case kind == blockSimplePacket && len(body) >= 4:
			return p.frame(0, body[4:], p.order.Uint32(body))
		case (kind == blockEnhancedPacket || kind == blockObsoletePacket) && len(body) >= 20:
			id := p.order.Uint32(body)
			if kind == blockObsoletePacket {
				id = uint32(p.order.Uint16(body))
			}
			if id < uint32(len(p.interfaces)) {
				ticks := uint64(p.order.Uint32(body[4:]))<<32 | uint64(p.order.Uint32(body[8:]))
				seconds, fraction := math.Modf(float64(ticks) / p.interfaces[id].ticksPerSecond)
				p.last = time.Unix(int64(min(seconds, math.MaxUint32)), int64(fraction*1e9)).Round(time.Microsecond)
			}
			return p.frame(id, body[20:], p.order.Uint32(body[12:]))
		}
	}
}

func (p *pcapng) frame(id uint32, data []byte, size uint32) (frame, error) {
	if id >= uint32(len(p.interfaces)) {
		return frame{}, fmt.Errorf("%w: a packet is from interface %d, which is not described", errDamaged, id)
	}
	return frame{p.last, p.interfaces[id].link, data[:min(size, uint32(len(data)))]}, nil
}

// block returns the type and the start of the body of the next block.
func (p *pcapng) block() (uint32, []byte, error) {
	h := p.header[:]
	if err := p.start(h); err != nil {
		return 0, nil, err
	}
	kind := p.order.Uint32(h)
	if kind == magicSection {
		p.interfaces = nil
		magic, _ := p.in.Peek(4) // If it is cut off, so is the body below.
		for _, order := range byteOrders {
			if len(magic) == 4 && order.Uint32(magic) == magicByteOrder {
				p.order = order
			}
		}
	}
	size := p.order.Uint32(h[4:])
	if size < 12 || size%4 != 0 {
		return 0, nil, fmt.Errorf("%w: a block claims %d bytes", errDamaged, size)
	}
	body, err := p.body(size - 12)
	if err != nil {
		return 0, nil, err
	}
	if _, err := io.ReadFull(p.in, h[:4]); errors.Is(err, io.EOF) {
		return 0, nil, io.ErrUnexpectedEOF
	} else if err != nil {
		return 0, nil, err
	}
	if !bytes.Equal(h[:4], h[4:]) {
		return 0, nil, fmt.Errorf("%w: a block's two lengths differ", errDamaged)
	}
	return kind, body, nil
}

// resolution finds the ticks in a second among an interface's options.
func (p *pcapng) resolution(options []byte) float64 {
	for len(options) > 4 {
		code, size := p.order.Uint16(options), int(p.order.Uint16(options[2:]))
		if code == optionResolution && options[4]&0x80 != 0 {
			return math.Ldexp(1, int(options[4]&0x7f))
		} else if code == optionResolution {
			return math.Pow10(int(options[4]))
		}
		options = options[min(4+(size+3)&^3, len(options)):]
	}
	return 1e6
}
