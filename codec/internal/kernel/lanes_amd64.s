//go:build !purego

#include "textflag.h"

// The callers in lanes.go have checked that all lengths are multiples of eight, and that none is zero.

// func narrowAVX2(dst []float32, src []float64)
TEXT ·narrowAVX2(SB), NOSPLIT, $0-48
	MOVQ dst_base+0(FP), DI
	MOVQ dst_len+8(FP), CX
	MOVQ src_base+24(FP), SI

eight:
	VCVTPD2PSY  -64(SI)(CX*8), X0
	VCVTPD2PSY  -32(SI)(CX*8), X1
	VINSERTF128 $1, X1, Y0, Y0
	VMOVUPS     Y0, -32(DI)(CX*4)
	SUBQ        $8, CX
	JNZ         eight
	VZEROUPPER
	RET

// func scaleAVX2(values []float32, factor float32)
TEXT ·scaleAVX2(SB), NOSPLIT, $0-28
	MOVQ         values_base+0(FP), DI
	MOVQ         values_len+8(FP), CX
	VBROADCASTSS factor+24(FP), Y0

eight:
	VMULPS  -32(DI)(CX*4), Y0, Y1
	VMOVUPS Y1, -32(DI)(CX*4)
	SUBQ    $8, CX
	JNZ     eight
	VZEROUPPER
	RET

// func addProductsAVX2(dst, a, b []float32)
TEXT ·addProductsAVX2(SB), NOSPLIT, $0-72
	MOVQ dst_base+0(FP), DI
	MOVQ dst_len+8(FP), CX
	MOVQ a_base+24(FP), SI
	MOVQ b_base+48(FP), BX

eight:
	VMOVUPS     -32(DI)(CX*4), Y0
	VMOVUPS     -32(SI)(CX*4), Y1
	VFMADD231PS -32(BX)(CX*4), Y1, Y0
	VMOVUPS     Y0, -32(DI)(CX*4)
	SUBQ        $8, CX
	JNZ         eight
	VZEROUPPER
	RET

// func addProductsBackwardAVX2(dst, a, b []float32)
TEXT ·addProductsBackwardAVX2(SB), NOSPLIT, $0-72
	MOVQ dst_base+0(FP), DI
	MOVQ dst_len+8(FP), CX
	MOVQ a_base+24(FP), SI
	MOVQ b_base+48(FP), BX

eight:
	VMOVUPS   -32(SI)(CX*4), Y0
	VMULPS    -32(BX)(CX*4), Y0, Y0
	VPERMILPS $0x1B, Y0, Y0
	VPERMPD   $0x4E, Y0, Y0
	VADDPS    (DI), Y0, Y0
	VMOVUPS   Y0, (DI)
	ADDQ      $32, DI
	SUBQ      $8, CX
	JNZ       eight
	VZEROUPPER
	RET

DATA exp2Terms<>+0(SB)/4, $-50.0 // maxLog
DATA exp2Terms<>+4(SB)/4, $50.0
DATA exp2Terms<>+8(SB)/4, $0.69314718
DATA exp2Terms<>+12(SB)/4, $0.0083333333
DATA exp2Terms<>+16(SB)/4, $0.041666667
DATA exp2Terms<>+20(SB)/4, $0.16666667
DATA exp2Terms<>+24(SB)/4, $0.5
DATA exp2Terms<>+28(SB)/4, $1.0
GLOBL exp2Terms<>(SB), RODATA|NOPTR, $32

// func exp2AVX2(dst []float32, logs []float64)
TEXT ·exp2AVX2(SB), NOSPLIT, $0-48
	MOVQ         dst_base+0(FP), DI
	MOVQ         dst_len+8(FP), CX
	MOVQ         logs_base+24(FP), SI
	VBROADCASTSS exp2Terms<>+0(SB), Y8
	VBROADCASTSS exp2Terms<>+4(SB), Y9
	VBROADCASTSS exp2Terms<>+8(SB), Y10
	VBROADCASTSS exp2Terms<>+12(SB), Y11
	VBROADCASTSS exp2Terms<>+16(SB), Y12
	VBROADCASTSS exp2Terms<>+20(SB), Y13
	VBROADCASTSS exp2Terms<>+24(SB), Y14
	VBROADCASTSS exp2Terms<>+28(SB), Y7

eight:
	VCVTPD2PSY  -64(SI)(CX*8), X0
	VCVTPD2PSY  -32(SI)(CX*8), X1
	VINSERTF128 $1, X1, Y0, Y0
	VMAXPS      Y8, Y0, Y0
	VMINPS      Y9, Y0, Y0
	VCVTPS2DQ   Y0, Y1        // the nearest whole number
	VCVTDQ2PS   Y1, Y2
	VSUBPS      Y2, Y0, Y0
	VMULPS      Y10, Y0, Y0
	VMOVAPS     Y11, Y2
	VFMADD213PS Y12, Y0, Y2
	VFMADD213PS Y13, Y0, Y2
	VFMADD213PS Y14, Y0, Y2
	VFMADD213PS Y7, Y0, Y2
	VFMADD213PS Y7, Y0, Y2
	VPSLLD      $23, Y1, Y1   // goes into the exponent
	VPADDD      Y1, Y2, Y2
	VMOVUPS     Y2, -32(DI)(CX*4)
	SUBQ        $8, CX
	JNZ         eight
	VZEROUPPER
	RET

// spinAVX2 sets each eight values after the first to the eight before, times the turn.
// func spinAVX2(re, im []float32, turnRe, turnIm float32)
TEXT ·spinAVX2(SB), NOSPLIT, $0-56
	MOVQ         re_base+0(FP), DI
	MOVQ         re_len+8(FP), CX
	MOVQ         im_base+24(FP), SI
	VBROADCASTSS turnRe+48(FP), Y2
	VBROADCASTSS turnIm+52(FP), Y3
	VMOVUPS      (DI), Y0
	VMOVUPS      (SI), Y1

eight:
	VMOVUPS     Y0, (DI)
	VMOVUPS     Y1, (SI)
	VMULPS      Y3, Y1, Y4
	VMULPS      Y3, Y0, Y5
	VFMSUB132PS Y2, Y4, Y0
	VFMADD132PS Y2, Y5, Y1
	ADDQ        $32, DI
	ADDQ        $32, SI
	SUBQ        $8, CX
	JNZ         eight
	VZEROUPPER
	RET

DATA weightBounds<>+0(SB)/4, $0.5 // leastWeight
DATA weightBounds<>+4(SB)/4, $1.2 // mostWeight
GLOBL weightBounds<>(SB), RODATA|NOPTR, $8

// func sharpenAVX2(magnitudes, cosines []float32, level, slope float32)
TEXT ·sharpenAVX2(SB), NOSPLIT, $0-56
	MOVQ         magnitudes_base+0(FP), DI
	MOVQ         magnitudes_len+8(FP), CX
	MOVQ         cosines_base+24(FP), SI
	VBROADCASTSS level+48(FP), Y2
	VBROADCASTSS slope+52(FP), Y3
	VBROADCASTSS weightBounds<>+0(SB), Y4
	VBROADCASTSS weightBounds<>+4(SB), Y5
	VPCMPEQD     Y6, Y6, Y6
	VPSRLD       $1, Y6, Y6 // all but the sign

eight:
	VMOVUPS      -32(DI)(CX*4), Y0
	VMOVUPS      -32(SI)(CX*4), Y1
	VFNMADD213PS Y2, Y3, Y1
	VANDPS       Y6, Y1, Y1
	VSQRTPS      Y1, Y1
	VMULPS       Y0, Y1, Y1
	VSQRTPS      Y1, Y1
	VMINPS       Y5, Y1, Y1
	VMAXPS       Y4, Y1, Y1
	VMULPS       Y0, Y1, Y1
	VMOVUPS      Y1, -32(DI)(CX*4)
	SUBQ         $8, CX
	JNZ          eight
	VZEROUPPER
	RET
