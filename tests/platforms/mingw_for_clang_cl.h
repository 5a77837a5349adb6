/* Microsoft's C headers are not free, so MinGW's stand in for them. Those need GCC, which clang-cl
 * pretends to be only while it reads them. */
#pragma push_macro("_MSC_VER")
#undef _MSC_VER
#define __GNUC__ 12
#define __GNUC_MINOR__ 0
#define _UCRT
#define _X86INTRIN_H_INCLUDED
#include <assert.h>
#include <basetsd.h>
#include <ctype.h>
#include <errno.h>
#include <float.h>
#include <inttypes.h>
#include <io.h>
#include <limits.h>
#include <malloc.h>
#include <math.h>
#define _INC_SETJMP /* It clashes with intrin.h, which needs only its type. */
typedef int jmp_buf[64];
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <wchar.h>
#undef __GNUC__
#undef __GNUC_MINOR__
#pragma pop_macro("_MSC_VER")
