#include "textflag.h"

#define SYS_clock_gettime 228

TEXT ·skewClock(SB),NOSPLIT,$0-0
	LEAQ	·skewedClock(SB), AX
	MOVQ	AX, runtime·vdsoClockgettimeSym(SB)
	RET

// DI is the clock, of which 0 is the wall clock. SI points to the seconds of the result.
TEXT ·skewedClock(SB),NOSPLIT|NOFRAME,$0-0
	MOVQ	$SYS_clock_gettime, AX
	SYSCALL
	TESTL	DI, DI
	JNE	done
	MOVQ	·skewSeconds(SB), CX
	ADDQ	CX, (SI)
done:
	RET
