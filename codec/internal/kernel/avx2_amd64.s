//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// The callers in kernel.go have checked all lengths, and that none is zero.

// TOTAL leaves the sum of the eight lanes of y, whose lower half is x, in the lowest. It spoils spare.
#define TOTAL(y, x, spare) \
	VEXTRACTF128 $1, y, spare \
	VADDPS       spare, x, x  \
	VMOVHLPS     x, x, spare  \
	VADDPS       spare, x, x  \
	VMOVSHDUP    x, spare     \
	VADDSS       spare, x, x

// func dotAVX2(a, b []float32) float32
TEXT ·dotAVX2(SB), NOSPLIT, $0-52
	MOVQ   a_base+0(FP), SI
	MOVQ   a_len+8(FP), CX
	MOVQ   b_base+24(FP), DI
	VXORPS Y0, Y0, Y0
	VXORPS Y1, Y1, Y1
	TESTQ  $8, CX
	JZ     sixteen
	VMOVUPS -32(SI)(CX*4), Y2
	VMULPS  -32(DI)(CX*4), Y2, Y0
	SUBQ    $8, CX
	JZ      done

sixteen:
	VMOVUPS     -32(SI)(CX*4), Y2
	VMOVUPS     -64(SI)(CX*4), Y3
	VFMADD231PS -32(DI)(CX*4), Y2, Y0
	VFMADD231PS -64(DI)(CX*4), Y3, Y1
	SUBQ        $16, CX
	JNZ         sixteen

done:
	VADDPS Y1, Y0, Y0
	TOTAL(Y0, X0, X1)
	VZEROUPPER
	MOVSS  X0, ret+48(FP)
	RET

// func peakAVX2(samples []float32) float32
TEXT ·peakAVX2(SB), NOSPLIT, $0-28
	MOVQ     samples_base+0(FP), SI
	MOVQ     samples_len+8(FP), CX
	VPCMPEQD Y1, Y1, Y1
	VPSRLD   $1, Y1, Y1 // all but the sign
	VXORPS   Y0, Y0, Y0

sixteen:
	VANDPS       -32(SI)(CX*4), Y1, Y2
	VANDPS       -64(SI)(CX*4), Y1, Y3
	VMAXPS       Y2, Y3, Y2
	VMAXPS       Y0, Y2, Y0
	SUBQ         $16, CX
	JNZ          sixteen
	VEXTRACTF128 $1, Y0, X1
	VMAXPS       X1, X0, X0
	VMOVHLPS     X0, X0, X1
	VMAXPS       X1, X0, X0
	VMOVSHDUP    X0, X1
	VMAXSS       X1, X0, X0
	VZEROUPPER
	MOVSS        X0, ret+24(FP)
	RET

// func roundAVX2(dst []int16, samples []float32)
TEXT ·roundAVX2(SB), NOSPLIT, $0-48
	MOVQ         dst_base+0(FP), DI
	MOVQ         dst_len+8(FP), CX
	MOVQ         samples_base+24(FP), SI
	MOVL         $0x47800040, AX // roundingOffset + 0.5
	VMOVD        AX, X0
	VPBROADCASTD X0, Y0
	MOVL         $const_roundingOffset, AX
	VMOVD        AX, X1
	VPBROADCASTD X1, Y1

sixteen:
	VADDPS     -64(SI)(CX*4), Y0, Y2
	VADDPS     -32(SI)(CX*4), Y0, Y3
	VCVTTPS2DQ Y2, Y2
	VCVTTPS2DQ Y3, Y3
	VPSUBD     Y1, Y2, Y2
	VPSUBD     Y1, Y3, Y3
	VPACKSSDW  Y3, Y2, Y2
	VPERMQ     $0xD8, Y2, Y2
	VMOVDQU    Y2, -32(DI)(CX*2)
	SUBQ       $16, CX
	JNZ        sixteen
	VZEROUPPER
	RET

// ROTATE multiplies re + i·im by byRe + i·byIm. It spoils Y12 and Y13.
#define ROTATE(re, im, byRe, byIm) \
	VMULPS      byIm, im, Y12 \
	VMULPS      byIm, re, Y13 \
	VFMSUB132PS byRe, Y12, re \
	VFMADD132PS byRe, Y13, im

// func glideAVX2(out []float32, bank *Gliders)
TEXT ·glideAVX2(SB), NOSPLIT, $0-32
	MOVQ    out_base+0(FP), DI
	MOVQ    out_len+8(FP), CX
	MOVQ    bank+24(FP), SI
	VMOVUPS Gliders_PhasorRe(SI), Y0
	VMOVUPS Gliders_PhasorIm(SI), Y1
	VMOVUPS Gliders_StepRe(SI), Y2
	VMOVUPS Gliders_StepIm(SI), Y3
	VMOVUPS Gliders_Peak(SI), Y4
	VMOVUPS Gliders_PhasorRe+32(SI), Y5
	VMOVUPS Gliders_PhasorIm+32(SI), Y6
	VMOVUPS Gliders_StepRe+32(SI), Y7
	VMOVUPS Gliders_StepIm+32(SI), Y8
	VMOVUPS Gliders_Peak+32(SI), Y9

sample:
	VMULPS      Y0, Y4, Y10
	VFMADD231PS Y5, Y9, Y10
	ROTATE(Y0, Y1, Y2, Y3)
	ROTATE(Y5, Y6, Y7, Y8)
	ROTATE(Y2, Y3, Gliders_TurnRe(SI), Gliders_TurnIm(SI))
	ROTATE(Y7, Y8, Gliders_TurnRe+32(SI), Gliders_TurnIm+32(SI))
	VADDPS      Gliders_Growth(SI), Y4, Y4
	VADDPS      Gliders_Growth+32(SI), Y9, Y9
	TOTAL(Y10, X10, X11)
	VADDSS      (DI), X10, X10
	VMOVSS      X10, (DI)
	ADDQ        $4, DI
	DECQ        CX
	JNZ         sample
	VZEROUPPER
	RET

// ADVANCE sets sum to the sum of a0 to a3, and each b to k·a − b. The factors k are in Y8 to Y11.
#define ADVANCE(sum, a0, a1, a2, a3, b0, b1, b2, b3) \
	VADDPS      a0, a1, sum   \
	VADDPS      a2, a3, Y14   \
	VADDPS      Y14, sum, sum \
	VFMSUB231PS a0, Y8, b0    \
	VFMSUB231PS a1, Y9, b1    \
	VFMSUB231PS a2, Y10, b2   \
	VFMSUB231PS a3, Y11, b3

// func resonateAVX2(out []float32, r *Resonators)
TEXT ·resonateAVX2(SB), NOSPLIT, $0-32
	MOVQ    out_base+0(FP), DI
	MOVQ    out_len+8(FP), CX
	MOVQ    r+24(FP), SI
	VMOVUPS Resonators_Now(SI), Y0
	VMOVUPS Resonators_Now+32(SI), Y1
	VMOVUPS Resonators_Now+64(SI), Y2
	VMOVUPS Resonators_Now+96(SI), Y3
	VMOVUPS Resonators_Before(SI), Y4
	VMOVUPS Resonators_Before+32(SI), Y5
	VMOVUPS Resonators_Before+64(SI), Y6
	VMOVUPS Resonators_Before+96(SI), Y7
	VMOVUPS Resonators_K(SI), Y8
	VMOVUPS Resonators_K+32(SI), Y9
	VMOVUPS Resonators_K+64(SI), Y10
	VMOVUPS Resonators_K+96(SI), Y11

pair:
	ADVANCE(Y12, Y0, Y1, Y2, Y3, Y4, Y5, Y6, Y7)
	ADVANCE(Y13, Y4, Y5, Y6, Y7, Y0, Y1, Y2, Y3)
	VHADDPS      Y13, Y12, Y12
	VEXTRACTF128 $1, Y12, X13
	VADDPS       X13, X12, X12
	VHADDPS      X12, X12, X12
	VMOVSD       (DI), X13
	VADDPS       X13, X12, X12
	VMOVSD       X12, (DI)
	ADDQ         $8, DI
	SUBQ         $2, CX
	JNZ          pair
	VZEROUPPER
	RET

// TWIDDLE sets y to the two complex numbers at from, times the two at offset from BX. It spoils Y4 to Y6.
#define TWIDDLE(y, from, offset) \
	VMOVUPD        from, y              \
	VMOVDDUP       offset(BX), Y4       \
	VPERMILPD      $15, offset(BX), Y5  \
	VPERMILPD      $5, y, Y6            \
	VMULPD         Y5, Y6, Y6           \
	VFMADDSUB132PD Y4, Y6, y

// func butterfliesAVX2(z []complex128, twiddles []Twiddles)
TEXT ·butterfliesAVX2(SB), NOSPLIT, $0-48
	MOVQ z_base+0(FP), DI
	MOVQ z_len+8(FP), R8
	SHLQ $4, R8
	ADDQ DI, R8                   // the end of z
	MOVQ twiddles_len+32(FP), DX
	SHLQ $5, DX                   // bytes in a quarter
	LEAQ (DX)(DX*2), R9           // and in three

	// Y7 has the sign bits of the imaginary parts.
	VPCMPEQQ Y7, Y7, Y7
	VPSLLQ   $63, Y7, Y7
	VPSLLDQ  $8, Y7, Y7

group:
	MOVQ twiddles_base+24(FP), BX
	MOVQ twiddles_len+32(FP), CX

pair:
	VMOVUPD   (DI), Y0
	TWIDDLE(Y1, (DI)(DX*1), 0)
	TWIDDLE(Y2, (DI)(DX*2), 32)
	TWIDDLE(Y3, (DI)(R9*1), 64)
	VADDPD    Y1, Y0, Y4
	VSUBPD    Y1, Y0, Y5
	VADDPD    Y3, Y2, Y6
	VSUBPD    Y3, Y2, Y3
	VPERMILPD $5, Y3, Y3
	VXORPD    Y7, Y3, Y3
	VADDPD    Y6, Y4, Y0
	VADDPD    Y3, Y5, Y1
	VSUBPD    Y6, Y4, Y2
	VSUBPD    Y3, Y5, Y3
	VMOVUPD   Y0, (DI)
	VMOVUPD   Y1, (DI)(DX*1)
	VMOVUPD   Y2, (DI)(DX*2)
	VMOVUPD   Y3, (DI)(R9*1)
	ADDQ      $32, DI
	ADDQ      $96, BX
	DECQ      CX
	JNZ       pair
	ADDQ      R9, DI
	CMPQ      DI, R8
	JB        group
	VZEROUPPER
	RET

// func quadraticAVX2(dst []float64, codebook []Rows, m *[4][4]float64)
TEXT ·quadraticAVX2(SB), NOSPLIT, $0-56
	MOVQ         dst_base+0(FP), DI
	MOVQ         codebook_base+24(FP), SI
	MOVQ         codebook_len+32(FP), CX
	MOVQ         m+48(FP), BX
	VBROADCASTSD 0(BX), Y0
	VBROADCASTSD 32(BX), Y1
	VBROADCASTSD 40(BX), Y2
	VBROADCASTSD 64(BX), Y3
	VBROADCASTSD 72(BX), Y4
	VBROADCASTSD 80(BX), Y5
	VBROADCASTSD 96(BX), Y6
	VBROADCASTSD 104(BX), Y7
	VBROADCASTSD 112(BX), Y8
	VBROADCASTSD 120(BX), Y9

rows:
	VMOVUPD     (SI), Y10
	VMOVUPD     32(SI), Y11
	VMOVUPD     64(SI), Y12
	VMULPD      Y0, Y10, Y13
	VMULPD      Y10, Y13, Y13
	VMULPD      Y1, Y10, Y14
	VFMADD231PD Y2, Y11, Y14
	VFMADD231PD Y14, Y11, Y13
	VMULPD      Y3, Y10, Y14
	VFMADD231PD Y4, Y11, Y14
	VFMADD231PD Y5, Y12, Y14
	VFMADD231PD Y14, Y12, Y13
	VMULPD      Y6, Y10, Y14
	VFMADD231PD Y7, Y11, Y14
	VFMADD231PD Y8, Y12, Y14
	VFMADD231PD 96(SI), Y9, Y14
	VFMADD231PD 96(SI), Y14, Y13
	VMOVUPD     Y13, (DI)
	ADDQ        $128, SI
	ADDQ        $32, DI
	DECQ        CX
	JNZ         rows
	VZEROUPPER
	RET

// func cheapestAVX2(codebook []Rows, base []float64, gain, costs *[4]float64, firsts *[4]int64)
TEXT ·cheapestAVX2(SB), NOSPLIT, $0-72
	MOVQ         codebook_base+0(FP), SI
	MOVQ         codebook_len+8(FP), CX
	MOVQ         base_base+24(FP), DI
	MOVQ         gain+48(FP), BX
	VBROADCASTSD 0(BX), Y0
	VBROADCASTSD 8(BX), Y1
	VBROADCASTSD 16(BX), Y2
	VBROADCASTSD 24(BX), Y3
	MOVQ         $0x7FF0000000000000, AX // infinity
	VMOVQ        AX, X4
	VPBROADCASTQ X4, Y4                  // the least costs
	VPXOR        Y5, Y5, Y5              // their first rows
	VPXOR        Y6, Y6, Y6              // the present first row
	MOVQ         $4, AX
	VMOVQ        AX, X7
	VPBROADCASTQ X7, Y7

rows:
	VMOVUPD      (DI), Y8
	VFNMADD231PD (SI), Y0, Y8
	VFNMADD231PD 32(SI), Y1, Y8
	VFNMADD231PD 64(SI), Y2, Y8
	VFNMADD231PD 96(SI), Y3, Y8
	VCMPPD       $1, Y4, Y8, Y9 // less than
	VMINPD       Y4, Y8, Y4
	VBLENDVPD    Y9, Y6, Y5, Y5
	VPADDQ       Y7, Y6, Y6
	ADDQ         $128, SI
	ADDQ         $32, DI
	DECQ         CX
	JNZ          rows
	MOVQ         costs+56(FP), AX
	VMOVUPD      Y4, (AX)
	MOVQ         firsts+64(FP), AX
	VMOVDQU      Y5, (AX)
	VZEROUPPER
	RET
