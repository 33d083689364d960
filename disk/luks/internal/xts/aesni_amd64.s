//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// An AES round takes several cycles, and a processor can begin one or two in each.
// So eight blocks go through the rounds side by side, and what is left goes singly.
//
//	AX  the first round key    SI  source         X0-X7  blocks       X10  scratch
//	BX  the last round key     DI  destination    X8     a round key  X11  carries
//	DX  the current one        CX  bytes left     X9     the tweak
//
// The frame keeps the eight tweaks from before the rounds until after them.

// carries is what doubling adds to each half of a tweak if the other's top bit was set.
DATA carries<>+0(SB)/8, $0x87
DATA carries<>+8(SB)/8, $1
GLOBL carries<>(SB), RODATA|NOPTR, $16

#define DOUBLE \
	PSHUFD $0x13, X9, X10 \
	PADDQ  X9, X9         \
	PSRAL  $31, X10       \
	PAND   X11, X10       \
	PXOR   X10, X9

// TAKE loads block i and adds its tweak and the first round key, which is in X8.
#define TAKE(i, block) \
	MOVOU (16*i)(SI), block \
	MOVOU X9, (16*i)(SP)    \
	PXOR  X9, block         \
	PXOR  X8, block         \
	DOUBLE

// GIVE adds the tweak of block i again, and stores it.
#define GIVE(i, block) \
	MOVOU (16*i)(SP), X10 \
	PXOR  X10, block      \
	MOVOU block, (16*i)(DI)

#define EACH(STEP) \
	STEP(0, X0); STEP(1, X1); STEP(2, X2); STEP(3, X3); \
	STEP(4, X4); STEP(5, X5); STEP(6, X6); STEP(7, X7)

#define EIGHT(ROUND) \
	ROUND X8, X0; ROUND X8, X1; ROUND X8, X2; ROUND X8, X3; \
	ROUND X8, X4; ROUND X8, X5; ROUND X8, X6; ROUND X8, X7

#define ONE(ROUND) ROUND X8, X0

#define FIRST(STEP) STEP(0, X0)

// BLOCKS takes groups of size bytes through the cipher, for as long as there is one.
#define BLOCKS(size, GROUP, ALL, ROUND, LAST, group, round, done) \
group:                \
	CMPQ  CX, $size   \
	JB    done        \
	MOVOU (AX), X8    \
	GROUP(TAKE)       \
	LEAQ  16(AX), DX  \
round:                \
	MOVOU (DX), X8    \
	ALL(ROUND)        \
	ADDQ  $16, DX     \
	CMPQ  DX, BX      \
	JB    round       \
	MOVOU (BX), X8    \
	ALL(LAST)         \
	GROUP(GIVE)       \
	ADDQ  $size, SI   \
	ADDQ  $size, DI   \
	SUBQ  $size, CX   \
	JMP   group       \
done:

// XTS expects the schedule in AX, and the halves of the tweak in X9 and X10.
#define XTS(ROUND, LAST) \
	PUNPCKLQDQ X10, X9                 \
	MOVOU      carries<>(SB), X11      \
	MOVQ       schedule_rounds(AX), BX \
	SHLQ       $4, BX                  \
	ADDQ       AX, BX                  \
	BLOCKS(128, EACH, EIGHT, ROUND, LAST, eights, eightsRound, eightsDone) \
	BLOCKS(16, FIRST, ONE, ROUND, LAST, ones, onesRound, onesDone)

// func encryptBlocks(s *schedule, dst, src []byte, t tweak)
TEXT ·encryptBlocks(SB), NOSPLIT, $128-72
	MOVQ s+0(FP), AX
	MOVQ dst_base+8(FP), DI
	MOVQ src_base+32(FP), SI
	MOVQ src_len+40(FP), CX
	MOVQ t_low+56(FP), X9
	MOVQ t_high+64(FP), X10
	XTS(AESENC, AESENCLAST)
	RET

// func decryptBlocks(s *schedule, dst, src []byte, t tweak)
TEXT ·decryptBlocks(SB), NOSPLIT, $128-72
	MOVQ s+0(FP), AX
	MOVQ dst_base+8(FP), DI
	MOVQ src_base+32(FP), SI
	MOVQ src_len+40(FP), CX
	MOVQ t_low+56(FP), X9
	MOVQ t_high+64(FP), X10
	XTS(AESDEC, AESDECLAST)
	RET

// func subWord(w uint32) uint32
TEXT ·subWord(SB), NOSPLIT, $0-12
	MOVL            w+0(FP), AX
	MOVQ            AX, X0
	PSHUFD          $0, X0, X0
	AESKEYGENASSIST $0, X0, X0
	MOVQ            X0, AX
	MOVL            AX, ret+8(FP)
	RET

// func invMixColumns(key *[4]uint32)
TEXT ·invMixColumns(SB), NOSPLIT, $0-8
	MOVQ   key+0(FP), AX
	MOVOU  (AX), X0
	AESIMC X0, X0
	MOVOU  X0, (AX)
	RET
