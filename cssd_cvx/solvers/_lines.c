/* The two halves of a product with G1 ⊗ G2 on a few entries. See lines.py.
 *
 * Each matrix is in C order, with rows of `width` floats; what is left of a row after its
 * last whole STEP is padding. Both functions go through the lines one STEP at a time, so that the
 * part in use stays in the cache. */

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define FOR_EACH_PROCESSOR __attribute__((target_clones("fma", "default")))
#else
#define FOR_EACH_PROCESSOR
#endif

/* Raise it, here and in lines.py, whenever the arguments change their meaning. */
const int version = 1;

enum { LANES = 8, VECTORS = 8, STEP = LANES * VECTORS, RUN = 4 };
typedef float vector __attribute__((vector_size(4 * LANES), aligned(4)));
typedef float half __attribute__((vector_size(2 * LANES), aligned(4)));

/* out = X @ matrix, where X has `values` at (rows, columns). Runs of one row are quickest. */
FOR_EACH_PROCESSOR
void scatter(int64_t count, const int32_t *rows, const int32_t *columns, const float *values,
             const float *matrix, int64_t width, float *out, int64_t height)
{
    memset(out, 0, sizeof(float) * (size_t)(width * height));
    for (int64_t offset = 0; offset + STEP <= width; offset += STEP) {
        for (int64_t k = 0; k < count;) {
            int32_t row = rows[k];
            vector *target = (vector *)(out + row * width + offset), sums[VECTORS];
            for (int i = 0; i < VECTORS; i++)
                sums[i] = target[i];
            for (; k < count && rows[k] == row; k++) {
                const vector *line = (const vector *)(matrix + columns[k] * width + offset);
                for (int i = 0; i < VECTORS; i++)
                    sums[i] += values[k] * line[i];
            }
            for (int i = 0; i < VECTORS; i++)
                target[i] = sums[i];
        }
    }
}

/* out = the entries of left @ right.T at (rows, columns). Runs of one row are quickest. */
FOR_EACH_PROCESSOR
void gather(int64_t count, const int32_t *rows, const int32_t *columns, const float *left,
            const float *right, int64_t width, float *out)
{
    memset(out, 0, sizeof(float) * (size_t)count);
    for (int64_t offset = 0; offset + STEP <= width; offset += STEP) {
        for (int64_t k = 0, run; k < count; k += run) {
            for (run = 1; run < RUN && k + run < count && rows[k + run] == rows[k];)
                run++;
            /* A short run repeats its first entry, which is cheaper than a branch. */
            const vector *u = (const vector *)(left + rows[k] * width + offset), *v[RUN];
            vector even[RUN] = {{0}}, odd[RUN] = {{0}};
            for (int j = 0; j < RUN; j++)
                v[j] = (const vector *)(right + columns[j < run ? k + j : k] * width + offset);
            for (int64_t i = 0; i < VECTORS; i += 2) {
                for (int j = 0; j < RUN; j++) {
                    even[j] += u[i] * v[j][i];
                    odd[j] += u[i + 1] * v[j][i + 1];
                }
            }
            float sums[RUN];
            for (int j = 0; j < RUN; j++) {
                union { vector whole; half parts[2]; } sum = {even[j] + odd[j]};
                half h = sum.parts[0] + sum.parts[1];
                sums[j] = (h[0] + h[2]) + (h[1] + h[3]);
            }
            for (int j = 0; j < run; j++)
                out[k + j] += sums[j];
        }
    }
}
