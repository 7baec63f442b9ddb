/* The format is DWARF's call frame information, with the changes that the LSB gives for .eh_frame.
 * Only the stack pointer, the frame pointer and the return address are tracked. */
#include "malloc/modes/profile/frame-rules.h"

#include "os/stack.h"

#include <string.h>

enum { /* how a pointer is encoded: a width in the low three bits, and what it is relative to */
    WIDTH_MASK = 0x07,
    WIDTH_NATIVE = 0,
    WIDTH_VARIABLE = 1,
    WIDTH_4 = 3,
    WIDTH_8 = 4,
    FROM_TABLE_SIGNED_4 = 0x3B
};

enum { /* the index: a version, three encodings, a pointer, a count, then pairs of offsets */
    TABLE_VERSION = 1,
    TABLE_COUNT_AT = 8,
    TABLE_PAIRS_AT = 12
};

enum {
    DW_CFA_nop,
    DW_CFA_advance_loc1 = 0x02,
    DW_CFA_advance_loc2,
    DW_CFA_advance_loc4,
    DW_CFA_offset_extended,
    DW_CFA_restore_extended,
    DW_CFA_undefined,
    DW_CFA_same_value,
    DW_CFA_register,
    DW_CFA_remember_state,
    DW_CFA_restore_state,
    DW_CFA_def_cfa,
    DW_CFA_def_cfa_register,
    DW_CFA_def_cfa_offset,
    DW_CFA_def_cfa_expression,
    DW_CFA_expression,
    DW_CFA_offset_extended_sf,
    DW_CFA_def_cfa_sf,
    DW_CFA_def_cfa_offset_sf,
    DW_CFA_val_offset,
    DW_CFA_val_offset_sf,
    DW_CFA_val_expression,
    DW_CFA_AARCH64_negate_ra_state = 0x2D,
    DW_CFA_GNU_args_size,
    /* These have an operand in their low bits. */
    CFA_OPERAND_MASK = 0x3F,
    DW_CFA_advance_loc = 0x40,
    DW_CFA_offset = 0x80,
    DW_CFA_restore = 0xC0,

    DW_OP_deref = 0x06,
    DW_OP_breg0 = 0x70, /* and the register's number */
    MAX_REMEMBERED = 4
};

/* Reading past the end gives zeros. */
typedef struct {
    const uint8_t *at, *end;
} reader_t;

typedef struct {
    uintptr_t code_alignment, data_alignment, return_register;
    size_t pointer_width;
    bool has_augmentation; /* each FDE has augmentation data before its instructions */
    uintptr_t left;        /* bytes of code from the current location to the target pc */
    rr_frame_rule_t rule, initial, remembered[MAX_REMEMBERED];
    size_t depth;
} machine_t;

static uint32_t word_at(const uint8_t *bytes)
{
    uint32_t word;
    memcpy(&word, bytes, sizeof word);
    return word;
}

static reader_t read_bytes(reader_t *in, size_t size)
{
    const reader_t part = {in->at, in->at + rr_min(size, (size_t)(in->end - in->at))};
    in->at = part.end;
    return part;
}

static uint8_t read_byte(reader_t *in)
{
    return in->at != in->end ? *in->at++ : 0;
}

static uintptr_t read_fixed(reader_t *in, size_t width)
{
    const bool little = __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__;
    uint64_t value = 0;
    for (size_t i = 0; i < width; i++)
        value |= (uint64_t)read_byte(in) << 8 * (little ? i : width - 1 - i);
    return (uintptr_t)value;
}

/* LEB128. A negative number is returned in two's complement. */
static uintptr_t read_leb128(reader_t *in, bool is_signed)
{
    uintptr_t value = 0, unit = 1;
    uint8_t byte;
    do {
        byte = read_byte(in);
        value += (byte & 0x7FU) * unit;
        unit <<= 7;
    } while (byte & 0x80);
    return is_signed && (byte & 0x40) ? value - unit : value;
}

static reader_t read_block(reader_t *in)
{
    return read_bytes(in, read_leb128(in, false));
}

/* A CIE or an FDE, after its length. The 64-bit form, which no linker makes, reads as empty. */
static reader_t record_at(const uint8_t *start)
{
    const uint32_t length = word_at(start);
    start += sizeof length;
    return (reader_t){start, length != UINT32_MAX ? start + length : start};
}

/* 0 for an unsupported encoding. */
static size_t width_of(uint8_t encoding)
{
    const unsigned form = encoding & WIDTH_MASK;
    if (form == WIDTH_NATIVE)
        return sizeof(void *);
    return form == WIDTH_VARIABLE || form > WIDTH_8 ? 0 : (size_t)1 << (form - 1);
}

uint32_t rr_frame_entries(const uint8_t *table)
{
    const bool supported = table[0] == TABLE_VERSION && (table[1] & WIDTH_MASK) == WIDTH_4 &&
                           table[2] == WIDTH_4 && table[3] == FROM_TABLE_SIGNED_4;
    return supported ? word_at(table + TABLE_COUNT_AT) : 0;
}

/* Field 0 of an index entry is where a function starts, and field 1 is its FDE. */
static uintptr_t indexed(const uint8_t *table, size_t entry, size_t field)
{
    const uint32_t offset = word_at(table + TABLE_PAIRS_AT + (2 * entry + field) * sizeof offset);
    return (uintptr_t)table + (uintptr_t)(int32_t)offset;
}

uint32_t rr_frame_search(const uint8_t *table, uintptr_t pc)
{
    uint32_t first = 0;
    for (uint32_t count = rr_frame_entries(table); count > 1; count -= count / 2)
        if (indexed(table, first + count / 2, 0) <= pc)
            first += count / 2;
    return first;
}

const uint8_t *rr_frame_fde(const uint8_t *table, uint32_t entry, size_t *size)
{
    const reader_t record = record_at((const uint8_t *)indexed(table, entry, 1));
    *size = (size_t)(record.end - record.at);
    return record.at;
}

static rr_base_t base_of(uintptr_t number)
{
    return number == RR_DWARF_SP   ? RR_BASE_SP
           : number == RR_DWARF_FP ? RR_BASE_FP
                                   : RR_BASE_UNKNOWN;
}

/* RR_COLUMNS for a register that is not tracked. */
static size_t column_of(const machine_t *machine, uintptr_t number)
{
    return number == machine->return_register ? RR_COLUMN_RETURN
           : number == RR_DWARF_FP            ? RR_COLUMN_FP
                                              : RR_COLUMNS;
}

static void set(machine_t *machine, size_t column, rr_base_t base, uintptr_t offset)
{
    if (column == RR_COLUMNS)
        return;
    machine->rule.bases[column] = (uint8_t)base;
    machine->rule.offsets[column] = (int32_t)offset;
    if (column == RR_COLUMN_CFA)
        machine->rule.flags &= (uint8_t)~RR_RULE_INDIRECT;
}

/* Supports only the expressions of signal frames and realigned stacks: a register plus an offset,
 * which for the CFA may be dereferenced. */
static void set_by_expression(machine_t *machine, size_t column, reader_t expression)
{
    const rr_base_t base = base_of(read_byte(&expression) - (uintptr_t)DW_OP_breg0);
    const uintptr_t offset = read_leb128(&expression, true);
    const bool indirect = column == RR_COLUMN_CFA && expression.end - expression.at == 1 &&
                          *expression.at == DW_OP_deref;
    set(machine, column, indirect || expression.at == expression.end ? base : RR_BASE_UNKNOWN,
        offset);
    if (indirect)
        machine->rule.flags |= RR_RULE_INDIRECT;
}

/* Carries out an instruction on one register, whose number has been read. */
static void change_register(machine_t *machine, reader_t *in, unsigned code, size_t column)
{
    switch (code) {
    case DW_CFA_offset:
    case DW_CFA_offset_extended:
    case DW_CFA_offset_extended_sf:
        set(machine, column, RR_BASE_CFA,
            read_leb128(in, code == DW_CFA_offset_extended_sf) * machine->data_alignment);
        break;
    case DW_CFA_restore:
    case DW_CFA_restore_extended:
        if (column != RR_COLUMNS)
            set(machine, column, machine->initial.bases[column],
                (uintptr_t)machine->initial.offsets[column]);
        break;
    case DW_CFA_same_value:
        set(machine, column, RR_BASE_UNSAVED, 0);
        break;
    case DW_CFA_expression:
        set_by_expression(machine, column, read_block(in));
        break;
    default:
        if (code == DW_CFA_val_expression)
            read_block(in);
        else if (code != DW_CFA_undefined)
            read_leb128(in, false);
        set(machine, column, RR_BASE_UNKNOWN, 0);
    }
}

static void change_cfa(machine_t *machine, reader_t *in, unsigned code)
{
    rr_base_t base = machine->rule.bases[RR_COLUMN_CFA];
    uintptr_t offset = (uintptr_t)machine->rule.offsets[RR_COLUMN_CFA];
    if (code != DW_CFA_def_cfa_offset && code != DW_CFA_def_cfa_offset_sf)
        base = base_of(read_leb128(in, false));
    if (code == DW_CFA_def_cfa_sf || code == DW_CFA_def_cfa_offset_sf)
        offset = read_leb128(in, true) * machine->data_alignment;
    else if (code != DW_CFA_def_cfa_register)
        offset = read_leb128(in, false);
    set(machine, RR_COLUMN_CFA, base, offset);
}

/* Runs call frame instructions until they pass the target pc. False on an unsupported one. */
static bool run(machine_t *machine, reader_t in)
{
    while (in.at != in.end) {
        const unsigned byte = read_byte(&in), operand = byte & CFA_OPERAND_MASK;
        const unsigned code = byte > CFA_OPERAND_MASK ? byte - operand : byte;
        uintptr_t advance = 0;
        switch (code) {
        case DW_CFA_nop:
        case DW_CFA_AARCH64_negate_ra_state:
            break;
        case DW_CFA_advance_loc:
            advance = operand;
            break;
        case DW_CFA_advance_loc1 ... DW_CFA_advance_loc4:
            advance = read_fixed(&in, (size_t)1 << (code - DW_CFA_advance_loc1));
            break;
        case DW_CFA_offset:
        case DW_CFA_restore:
            change_register(machine, &in, code, column_of(machine, operand));
            break;
        case DW_CFA_offset_extended ... DW_CFA_register:
        case DW_CFA_expression ... DW_CFA_offset_extended_sf:
        case DW_CFA_val_offset ... DW_CFA_val_expression:
            change_register(machine, &in, code, column_of(machine, read_leb128(&in, false)));
            break;
        case DW_CFA_def_cfa ... DW_CFA_def_cfa_offset:
        case DW_CFA_def_cfa_sf ... DW_CFA_def_cfa_offset_sf:
            change_cfa(machine, &in, code);
            break;
        case DW_CFA_def_cfa_expression:
            set_by_expression(machine, RR_COLUMN_CFA, read_block(&in));
            break;
        case DW_CFA_remember_state:
            if (machine->depth == MAX_REMEMBERED)
                return false;
            machine->remembered[machine->depth++] = machine->rule;
            break;
        case DW_CFA_restore_state:
            if (machine->depth == 0)
                return false;
            machine->rule = machine->remembered[--machine->depth];
            break;
        case DW_CFA_GNU_args_size:
            read_leb128(&in, false);
            break;
        default:
            return false;
        }
        if (advance * machine->code_alignment > machine->left)
            break;
        machine->left -= advance * machine->code_alignment;
    }
    return true;
}

/* Each letter after the "z" announces a field of `data`. */
static bool read_augmentation(machine_t *machine, const char *letters, reader_t data)
{
    for (; *letters != '\0'; letters++) {
        if (*letters == 'R')
            machine->pointer_width = width_of(read_byte(&data));
        else if (*letters == 'P')
            read_bytes(&data, width_of(read_byte(&data)));
        else if (*letters == 'L')
            read_byte(&data);
        else if (*letters == 'S')
            machine->rule.flags |= RR_RULE_SIGNAL;
        else if (*letters != 'B' && *letters != 'G')
            return false;
    }
    return machine->pointer_width != 0;
}

static bool run_cie(machine_t *machine, reader_t in)
{
    read_bytes(&in, sizeof(uint32_t));
    const uint8_t version = read_byte(&in);
    const char *letters = (const char *)in.at;
    while (read_byte(&in) != '\0')
        continue;
    machine->code_alignment = read_leb128(&in, false);
    machine->data_alignment = read_leb128(&in, true);
    machine->return_register = version == 1 ? read_byte(&in) : read_leb128(&in, false);
    if (machine->code_alignment == 0)
        return false;
    machine->has_augmentation = *letters == 'z';
    if (machine->has_augmentation ? !read_augmentation(machine, letters + 1, read_block(&in))
                                  : *letters != '\0')
        return false;
    const bool followed = run(machine, in);
    machine->initial = machine->rule;
    return followed;
}

rr_frame_rule_t rr_frame_rule(const uint8_t *table, uint32_t entry, uintptr_t pc)
{
    const rr_frame_rule_t none = {0};
    machine_t machine = {.pointer_width = sizeof(void *),
                         .left = pc - indexed(table, entry, 0),
                         .rule.bases = {RR_BASE_UNKNOWN, RR_BASE_UNSAVED, RR_BASE_UNSAVED}};
    reader_t in = record_at((const uint8_t *)indexed(table, entry, 1));
    const uint8_t *const start = in.at;
    const uintptr_t back_to_cie = read_fixed(&in, sizeof(uint32_t));
    if (back_to_cie == 0 || !run_cie(&machine, record_at(start - back_to_cie)))
        return none;
    read_bytes(&in, machine.pointer_width); /* the function's start, which the index gave */
    if (machine.left >= read_fixed(&in, machine.pointer_width))
        return none;
    if (machine.has_augmentation)
        read_block(&in);
    return run(&machine, in) ? machine.rule : none;
}
